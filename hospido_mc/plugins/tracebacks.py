"""Where a replication's exception arose, and its traceback when that replication is replayed.

A study stores one line for each failure. The traceback goes to this module's logger at the level
DEBUG, so that it is formatted only when somebody asks to see it.
"""

import inspect
import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from types import CodeType

from hospido_mc.plugins.loading import Plugin, describe

_log = logging.getLogger(__name__)
_PACKAGE = PurePath(__file__).parents[1]


@contextmanager
def tracebacks_shown() -> Iterator[None]:
    """Log the traceback of every exception that becomes a replication's failure."""
    level = _log.level
    _log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        _log.setLevel(level)


def explain(error: BaseException, plugin: object = None) -> str:
    """Return the exception as one line, with the place where it arose, and log it whole.

    The place is the last line that ran in the plugin's own file. If the function has returned,
    and its result is at fault, the place is that of its definition. Without a plugin, it is the
    last line that ran in mcsim.
    """
    code = _code_of(plugin) if isinstance(plugin, Plugin) else None
    text = describe(error)
    if isinstance(plugin, Plugin) and code is not None:
        where = "at" if _lines_run(code, error) else "in the result of the function at"
        text += f", {where} {place_in_plugin(plugin, error)}"
    elif plugin is None:
        text += _place_in_package(error)
    if _log.isEnabledFor(logging.DEBUG):
        _log.debug("%s", _traceback(error, plugin, code))
    return text


def place_in_plugin(plugin: Plugin, error: BaseException | None = None, method: str = "") -> str:
    """Return the user's file, and its last line that ran before the error.

    If none did, the line is the first of the function, or of the class's `method` if it has that.
    """
    code = _code_of(plugin, method)
    if code is None:
        return plugin.file.name if plugin.file else "given in Python"
    lines = [code.co_firstlineno, *_lines_run(code, error)]
    return f"{PurePath(code.co_filename).name}, line {lines[-1]}"


def _lines_run(code: CodeType, error: BaseException | None) -> list[int]:
    frames = traceback.walk_tb(error.__traceback__ if error else None)
    return [line for frame, line in frames if frame.f_code.co_filename == code.co_filename]


def _place_in_package(error: BaseException) -> str:
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        path = PurePath(frame.f_code.co_filename)
        if path.is_relative_to(_PACKAGE):
            return f", at {path.relative_to(_PACKAGE.parent).as_posix()}, line {line}"
    return ""


def _code_of(plugin: Plugin, method: str = "") -> CodeType | None:
    """Return the code of the plugin's function, or of a class's method, under any decorators."""
    own = plugin.resolve()
    if inspect.isclass(own):
        classes = [each for each in own.__mro__ if not each.__module__.startswith("hospido_mc.")]
        members = [vars(each).get(method) for each in classes]
        members += [member for each in classes for member in vars(each).values()]
        own = next(filter(inspect.isfunction, members), None)
    function = getattr(own, "estimate", own)
    return getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)


def _traceback(error: BaseException, plugin: object, code: CodeType | None) -> str:
    """Format the traceback as Python does. A plugin's starts where the plugin was called."""
    report = traceback.TracebackException.from_exception(error)
    if isinstance(plugin, Plugin) and code is not None:
        files = [frame.filename for frame in report.stack]
        del report.stack[: files.index(code.co_filename) if code.co_filename in files else None]
        if plugin.file:
            _quote_source(report.stack, code.co_filename, plugin.file.text)
    return "".join(report.format()).rstrip()


def _quote_source(stack: traceback.StackSummary, filename: str, text: str) -> None:
    """Give the frames of a plugin's file their lines, which Python cannot find by its bare name."""
    lines = dict(enumerate(text.split("\n"), 1))
    for position, frame in enumerate(stack):
        if frame.filename == filename:
            line = lines.get(frame.lineno or 0, "")
            stack[position] = traceback.FrameSummary(filename, frame.lineno, frame.name, line=line)
