"""The functions of a user's R file, which mcsim calls as it does plain Python functions."""

import functools
import keyword
import math
from collections.abc import Iterable
from dataclasses import dataclass
from inspect import Parameter, Signature
from typing import Any, NoReturn

import numpy as np

from hospido_mc.core.digests import digest
from hospido_mc.errors import InputError
from hospido_mc.plugins.r.session import SERVER, Reply, RError, Session

_FUNCTION, _REQUIRED, _P_VALUE = "function ", "required ", "p_value_"  # begin names in R's replies


@dataclass(frozen=True)
class RFunction:
    """An estimator in an R file. It travels to a worker as the file's text."""

    file_name: str
    text: str
    loading: str  # differs each time that the file is loaded
    name: str
    arguments: tuple[str, ...]  # as R names them, without the first, which gets the data
    required: tuple[str, ...]  # the arguments that have no default

    @property
    def __signature__(self) -> Signature:
        """Return the parameters that a Python function would have, with `rng` for R's seed."""
        named = [name for name in self.arguments if _python_name(name).isidentifier()]
        defaults = {_python_name(n): Parameter.empty if n in self.required else None for n in named}
        parameters = [Parameter("_data", Parameter.POSITIONAL_ONLY)]
        parameters += [
            Parameter(name, Parameter.KEYWORD_ONLY, default=default)
            for name, default in (defaults | {"rng": None}).items()
        ]
        if "..." in self.arguments:
            parameters.append(Parameter("_further", Parameter.VAR_KEYWORD))
        return Signature(parameters)

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse a single call, which only a design's generator gets."""
        raise InputError(f"the R function {self.name} can be an estimator, but not a generator.")

    def call_each(self, calls: Iterable[tuple[Any, dict[str, Any]]]) -> list[Any]:
        """Return the result for each data set with its arguments, or the error that R raised."""
        requests = [self._request(data, **arguments) for data, arguments in calls]
        replies = _session(self.file_name, self.text, self.loading).call_each(requests)
        return [each if isinstance(each, RError) else _as_result(each) for each in replies]

    def _request(self, data: Any, /, rng: np.random.Generator, **given: Any) -> dict[str, Any]:
        """Return one call for R. An argument that is None is left to R's default, if it has one."""
        r_names = {_python_name(name): name for name in self.arguments}
        arguments = {r_names.get(name, name): value for name, value in given.items()}
        return {
            "name": self.name,
            "seed": int(rng.integers(2**31 - 1)),
            "data": data,
            "arguments": {
                n: v for n, v in arguments.items() if v is not None or n in self.required
            },
        }


def load_r_functions(file_name: str, text: str, loading: str) -> tuple[list[RFunction], str]:
    """Run a file in R, and return its public functions and a checksum of all that they rest on."""
    reply = _session(file_name, text, loading).describe()
    functions = []
    for part, arguments in reply.items():
        if part.startswith(_FUNCTION):
            name = part.removeprefix(_FUNCTION)
            required = tuple(reply[_REQUIRED + name])
            function = RFunction(file_name, text, loading, name, tuple(arguments), required)
            vars(function)["summary"] = f"a function in {file_name}"
            functions.append(function)
    return functions, digest([text, reply["contents"], SERVER.read_text(encoding="utf-8")])


@functools.lru_cache(maxsize=8)
def _session(file_name: str, text: str, loading: str) -> Session:
    """Return this process's R for one loading of a file, so that all its batches share one."""
    return Session(file_name, text)


def end_sessions() -> None:
    """End the R processes that this one has started. They would otherwise end with it."""
    _session.cache_clear()


def _python_name(name: str) -> str:
    """Return an argument's name as a config gives it: max.iter is max_iter, and lambda lambda_."""
    if name.startswith(".."):
        return name
    return f"{name}_" if keyword.iskeyword(name) else name.replace(".", "_")


def _as_result(reply: Reply) -> dict[str, Any]:
    """Return R's estimates in the form that a Python function gives them."""
    terms = reply.pop("term")
    columns = {
        name: [math.nan if text == "NA" else float(text) for text in texts]
        for name, texts in reply.items()
    }
    vcov = columns.pop("vcov", None)
    result: dict[str, Any] = {}
    for row, term in enumerate(terms):
        result[term] = {"p_values": {}}
        for name, values in columns.items():
            if name.startswith(_P_VALUE):
                result[term]["p_values"][name.removeprefix(_P_VALUE)] = values[row]
            else:
                result[term][name] = values[row]
    if vcov is not None:
        result["vcov"] = np.reshape(vcov, (len(terms), len(terms)))
    return result
