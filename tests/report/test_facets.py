"""A figure's facets line up by what they show."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from hospido_mc.report import facets

KEYS = ["label", "parameters.rho", "parameter"]


def rows_of(*points):
    return [dict(zip(KEYS, point, strict=True)) for point in points]


def test_a_design_that_lacks_a_parameter_leaves_a_gap():
    rows = rows_of(
        ("static", "", "beta"),
        ("static", "", "delta"),
        ("dynamic", 0.5, "beta"),
        ("dynamic", 0.5, "rho"),
        ("pure", 0.9, "rho"),
    )
    (page,) = facets.arrange(rows, KEYS)
    layout = {row.heading: {f.column: f.title for f in row.facets} for row in page.facet_rows}
    assert layout == {
        "static": {0: "β", 1: "δ"},
        "dynamic, rho = 0.5": {0: "β", 2: "ρ"},
        "pure, rho = 0.9": {2: "ρ"},
    }


def test_designs_with_nothing_in_common_leave_no_gaps():
    (page,) = facets.arrange(rows_of(("one", "", "beta"), ("two", "", "rho")), KEYS)
    (row,) = page.facet_rows
    assert [(facet.column, facet.title) for facet in row.facets] == [(0, "β: one"), (1, "ρ: two")]


def test_every_facet_of_a_ragged_grid_is_drawn_once_or_counted():
    rng = np.random.default_rng(0)
    for _ in range(60):
        sizes = rng.integers(1, 7, size=3)
        full = itertools.product(*([f"v{n}" for n in range(size)] for size in sizes))
        rows = rows_of(*(point for at, point in enumerate(full) if at == 0 or rng.random() < 0.7))
        pages = list(facets.arrange(rows, KEYS))
        drawn = [id(row) for page in pages for facet in page.facets for row in facet.rows]
        assert len(set(drawn)) == len(drawn) <= facets.MOST_FACETS
        assert len(pages) <= facets.most_pages(len(rows))
        note = f"Only the first {len(drawn)} of {len(rows)} panels are drawn."
        assert pages[0].note == (note if len(drawn) < len(rows) else "")
        columns = {}
        for facet in (facet for page in pages for facet in page.facets):
            assert columns.setdefault(facet.title, facet.column) == facet.column
            assert facet.column < facets.MOST_COLUMNS


def test_a_parameters_axes_are_shared_unless_that_squeezes_one():
    points = itertools.product(["small", "large"], [0.1, 0.5, 0.9], ["beta", "rho"])
    (page,) = facets.arrange(rows_of(*points), KEYS)
    axes = Figure().subplots(len(page.facets))
    for ax, facet in zip(axes, page.facets, strict=True):
        (row,) = facet.rows
        scale = 100 if (row["label"], row["parameter"]) == ("large", "rho") else 1
        ax.set_ylim(0, scale * (1 + row["parameters.rho"]) + (row["label"] == "large"))
    facets.share_vertical_axes(page, axes)
    tops = {
        (facet.rows[0]["label"], facet.rows[0]["parameter"], round(ax.get_ylim()[1], 6))
        for ax, facet in zip(axes, page.facets, strict=True)
    }
    assert tops == {
        ("small", "beta", 2.9),
        ("large", "beta", 2.9),
        ("small", "rho", 1.9),
        ("large", "rho", 191),
    }
