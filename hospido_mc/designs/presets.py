"""Hospido's (2011, Table 1) designs, which a config can name by three choices."""

from typing import Any

CHOICES = {
    "dynamics": ("static", "dynamic"),
    "effects": ("scalar", "multiple"),
    "heterogeneity": ("constant", "normal", "correlated"),
}
DEFAULTS = {"dynamics": "static", "effects": "scalar", "heterogeneity": "normal"}

# Each kind of heterogeneity has an expression for a unit's intercept, and one for its slope.
_EFFECTS = {
    "constant": ("0", "theta2"),
    "normal": ("normal(0, 1)", "normal(theta2, 0.1)"),
    "correlated": (
        "(at(x, 1) + at(x, 2) + at(x, 3)) / sqrt(3)",
        "theta2 + 0.1 * (alpha1 + normal(0, 1)) / sqrt(2)",
    ),
}


def hospido(dynamics: str, effects: str, heterogeneity: str) -> dict[str, Any]:
    """Return the parameters, variables, index and model that the three choices stand for."""
    second = "d" if dynamics == "static" else "lag(y)"
    variables: dict[str, Any] = {"x": "normal(0, 1)"}
    if dynamics == "static":
        variables["d"] = "x + normal(0, 1) > 0"
    unit_intercept, unit_slope = _EFFECTS[heterogeneity]
    variables["alpha1"] = {"unit": unit_intercept}
    slope, model = "theta2", f"y ~ x + {second} | unit"
    if effects == "multiple":
        variables["alpha2"] = {"unit": unit_slope}
        slope, model = "alpha2", f"y ~ x | unit[{second}]"
    return {
        "parameters": {"theta1": 1, "theta2": 0.5},
        "variables": variables,
        "index": f"alpha1 + theta1 * x + {slope} * {second}",
        "model": model,
    }
