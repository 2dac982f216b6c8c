"""The estimators' forms for families with several indices per row. They fit a panel at a time."""

import importlib
from collections.abc import Callable
from typing import Any

from hospido_mc.estimators.base import Estimates, Problem


def or_several(single: Callable[..., Estimates], module: str) -> Callable[..., Estimates]:
    """`single`, or for a family with several indices, the `estimate` of this module here."""

    def estimate(problem: Problem, **options: Any) -> Estimates:
        if not problem.family.multi_index:
            return single(problem, **options)
        return importlib.import_module(f"{__name__}.{module}").estimate(problem, **options)

    return estimate
