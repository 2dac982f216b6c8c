"""Monte Carlo studies and bias-corrected fits of nonlinear panel models with fixed effects.

The names in `__all__` are the whole public interface. They load on first use, which keeps
`mcsim --help` quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hospido_mc.errors import FitError, InputError, McsimError

if TYPE_CHECKING:
    from hospido_mc.api import power, run
    from hospido_mc.estimators.base import Estimates, Problem
    from hospido_mc.estimators.description import Estimator
    from hospido_mc.estimators.registry import estimate_with
    from hospido_mc.exchange import import_estimates, write_data
    from hospido_mc.families import Family
    from hospido_mc.fitting.fit import fit
    from hospido_mc.fitting.fits import Fits
    from hospido_mc.fitting.result import Fit
    from hospido_mc.options import Option
    from hospido_mc.replication.packing import pack
    from hospido_mc.replication.verdict import Verification
    from hospido_mc.replication.verifying import verify
    from hospido_mc.report.power_search import PowerSearch
    from hospido_mc.report.rewrite import rewrite_report
    from hospido_mc.study.storage.results import Results, load_results

__all__ = [
    "Estimates",
    "Estimator",
    "Family",
    "Fit",
    "FitError",
    "Fits",
    "InputError",
    "McsimError",
    "Option",
    "PowerSearch",
    "Problem",
    "Results",
    "Verification",
    "estimate_with",
    "fit",
    "import_estimates",
    "load_results",
    "pack",
    "rewrite_report",
    "power",
    "run",
    "verify",
    "write_data",
]

_HOMES = {
    "write_data": "exchange",
    "import_estimates": "exchange",
    "fit": "fitting.fit",
    "Fit": "fitting.result",
    "Fits": "fitting.fits",
    "run": "api",
    "rewrite_report": "report.rewrite",
    "power": "api",
    "PowerSearch": "report.power_search",
    "Results": "study.storage.results",
    "load_results": "study.storage.results",
    "pack": "replication.packing",
    "verify": "replication.verifying",
    "Verification": "replication.verdict",
    "Family": "families",
    "Estimator": "estimators.description",
    "Problem": "estimators.base",
    "Estimates": "estimators.base",
    "estimate_with": "estimators.registry",
    "Option": "options",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hospido_mc' has no attribute '{name}'")
    return getattr(importlib.import_module(f"hospido_mc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
