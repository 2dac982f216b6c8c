"""Tables 1 and 2 and Figures 1 and 2 of Dhaene and Jochmans (2011)."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hospido_mc.papers.dhaene_jochmans.expected_scores import TwoCounts, score_curves
from hospido_mc.report.table import Table, WideCell, fixed

if TYPE_CHECKING:
    from hospido_mc.report.canvas import Plot

# As printed in the paper.
PUBLISHED_TABLE_1 = {0.5: 0.1108, 1: 0.0532, 2: 0.0211, 5: 0.0046, 10: 0.0012, 20: 0.0003}
PUBLISHED_TABLE_2 = (("0.0021", "0.133"), ("0.0005", "0.025"))


def tables() -> list[Table]:
    """Compute Tables 1 and 2, with our figures beside the published ones."""
    with np.errstate(all="ignore"):
        pairs = [TwoCounts((-0.01, 0.01), gamma) for gamma in PUBLISHED_TABLE_1]
        held, total = (
            [fixed(each.approximate_bias(effect_held=is_held)[0], 4) for each in pairs]
            for is_held in (True, False)
        )
        bias = TwoCounts((0, np.log(2)), 1).score_bias()
    first = Table(
        "Table 1. Maximum approximate bias of the MLE of beta, two-period negative binomial",
        ["gamma", *(f"{gamma:g}" for gamma in PUBLISHED_TABLE_1)],
        [
            [
                ["Published", *map(str, PUBLISHED_TABLE_1.values())],
                ["Ours, effect held", *held],
                ["Ours, total derivative", *total],
            ]
        ],
        stub=1,
        notes="Notes: -(E h)^-1 E s by exact sums, with beta and the effect equal to 1 and "
        "x = (-0.01, 0.01), near the limit at which the paper finds the maximum. Its text defines "
        "h as the total derivative of the profile score. Its figures result if the unit's effect "
        "is instead held at its ML value.",
    )
    labels = ("E s", "E (s - estimated E s)")
    rows = [
        [label, fixed(in_beta, 5), fixed(in_gamma, 4), *theirs]
        for label, (in_beta, in_gamma), theirs in zip(labels, bias, PUBLISHED_TABLE_2, strict=True)
    ]
    second = Table(
        "Table 2. Bias of the profile score before and after adjustment, negative binomial",
        ["", "beta", "gamma", "beta", "gamma"],
        [rows],
        stub=1,
        groups=["", WideCell("Ours", 2), WideCell("Published", 2)],
        notes="Notes: by exact sums; the effect, beta and gamma are 1, and x = (0, log 2).",
    )
    return [first, second]


def plots() -> Iterator["Plot"]:
    """Draw Figures 1 and 2, under the names that the registry lists."""
    from hospido_mc.report import canvas

    for number, dynamic in ((1, False), (2, True)):
        grid = np.linspace(-2.5, 3, 56) if dynamic else np.linspace(0.5, 2.5, 41)
        with np.errstate(all="ignore"):
            curves = {name: score_curves(name, dynamic, grid) for name in ("logit", "probit")}
        styles = canvas.styles(list(curves["logit"]))
        figure, axes = canvas.grid(2, "θ", "Score per row", styles, height=3.0)
        for ax, (name, lines) in zip(axes, curves.items(), strict=True):
            for at, (label, values) in enumerate(lines.items()):
                ax.plot(grid, values, markevery=(at, 8), **styles[label])
            ax.axhline(0, **canvas.REFERENCE)
            ax.axvline(1, **canvas.REFERENCE)
            canvas.title(ax, name.capitalize())
        model = "dynamic three-period" if dynamic else "static two-period"
        caption = (
            f"Figure {number}. The profile score and its adjustments in the {model} model. "
            "These are the exact limits as n grows. Each root is that estimator's limit; "
            "the truth is 1."
        )
        yield canvas.Plot(f"scores-{number}", caption, figure)
