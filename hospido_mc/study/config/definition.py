"""A design written out in full, whichever form its config gave it in.

The notes under a table state this definition, and published figures are compared only with a
design that has the same definition as the paper's.
"""

from typing import Any

from hospido_mc.designs.design import Design
from hospido_mc.study.config.design import EXPRESSIONS, variable_label


def define(design: Design) -> dict[str, str]:
    """Return every setting that shapes the design's data or its fit, by its config key.

    Expressions have one standard spelling, and the short form is expanded. Labels, true values and
    nulls are no part of the definition, since they change no estimate.
    """
    settings = design.settings
    parts = {"family": settings["family"], "n": design.n, "T": design.T}
    parts |= {f"parameters.{name}": f"{value:.12g}" for name, value in design.parameters.items()}
    parts |= {key: settings.get(key) for key in ("data", "generator")}
    parts |= {f"variables.{each.name}": variable_label(each) for each in design.variables}
    parts |= {"index": design.index}
    parts |= {f"indices.{label}": index for label, index in design.indices.items()}
    parts |= {key: getattr(design, key) for key in EXPRESSIONS}
    parts |= {"observed": design.observed_rows}
    parts |= {"burn_in": design.burn_in or None, "redraw": design.redraw}
    parts |= {"model": design.model, "fit_family": settings.get("fit_family")}
    parts |= design.sampling_keys
    return {key: str(value) for key, value in parts.items() if value is not None}


def setting_name(key: str) -> str:
    """Return a definition's key as sentences name it, such as 'rho' for 'parameters.rho'."""
    section, _, name = key.partition(".")
    return f"index of {name}" if section == "indices" else name or key


def setting_text(value: Any) -> str:
    """Return an option's value as a config would give it, also after storage in a manifest."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    return "default" if value is None else str(value)
