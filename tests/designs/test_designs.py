import numpy as np
import pytest
from drawn_designs import GENERAL, design_of, draw, with_variables
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hospido_mc import InputError
from hospido_mc.designs.simulate import Purpose, Streams, draw_panel
from hospido_mc.formula.arithmetic import apply
from hospido_mc.formula.syntax import parse
from hospido_mc.study.config.study import load_study


@pytest.mark.parametrize(
    ("call", "law"),
    [
        ("normal(1, 2)", stats.norm(1, 2)),
        ("uniform(-1, 3)", stats.uniform(-1, 4)),
        ("logistic(1, 2)", stats.logistic(1, 2)),
        ("gumbel(1, 2)", stats.gumbel_r(1, 2)),
        ("laplace(1, 2)", stats.laplace(1, 2)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("exponential(2)", stats.expon(scale=2)),
        ("student(3)", stats.t(3)),
        ("chi2(3)", stats.chi2(3)),
        ("gamma(2, 3)", stats.gamma(2, scale=3)),
        ("beta(2, 3)", stats.beta(2, 3)),
        ("bernoulli(0.3)", stats.bernoulli(0.3)),
        ("poisson(2)", stats.poisson(2)),
        ("binomial(5, 0.3)", stats.binom(5, 0.3)),
        ("normal(0, 1) + normal(0, 1)", stats.norm(0, 2**0.5)),
    ],
)
def test_distributions(call, law):
    (values,) = draw(with_variables(v=call) | {"n": 25_000}, "v")
    for point in law.ppf([0.1, 0.5, 0.9]):
        assert (values <= point).mean() == pytest.approx(law.cdf(point), abs=0.0052)  # 4 errors


def test_the_short_form_is_the_general_form():
    general = {
        "n": 50,
        "T": 6,
        "parameters": {"theta1": 1, "theta2": 0.5},
        "variables": {"x": "normal(0,1)", "alpha1": {"unit": "normal(0, 1.0)"}},
        "index": "alpha1 + theta1*x + theta2*lag(y)",
        "model": "y ~ x + lag(y) | unit",
    }
    short = design_of({"n": 50, "T": 6, "dynamics": "dynamic"})
    assert (short.key, short.targets) == (design_of(general).key, design_of(general).targets)


def test_the_correlated_scenario_follows_table_1():
    block = {"n": 20_000, "T": 6, "effects": "multiple", "heterogeneity": "correlated"}
    x, d, first, second = draw(block, "x", "d", "alpha1", "alpha2")
    assert_allclose(first[:, 0], x[:, 1:4].sum(axis=1) / 3**0.5, atol=1e-14)
    assert (second.mean(), second.std()) == pytest.approx((0.5, 0.1), abs=0.003)
    assert np.corrcoef(first[:, 0], second[:, 0])[0, 1] == pytest.approx(0.5**0.5, abs=0.015)
    assert np.corrcoef(x.ravel(), d.ravel())[0, 1] == pytest.approx(np.pi**-0.5, abs=0.01)


def test_recursions_means_and_feedback():
    trend = {"row": "t / 10 + lag(w) / 2 + uniform(-0.5, 0.5)", "initial": "3"}
    block = with_variables(w=trend, m={"unit": "sqrt(T) * mean(w)"}, f="lag(y) + lag(f) + x")
    x, w, m, f, y = draw(block | {"index": "b * x + f / 9"}, "x", "w", "m", "f", "y")
    shock = w[:, 1:] - np.arange(1, 6) / 10 - w[:, :-1] / 2
    assert (w[:, 0] == 3).all() and (shock.min(), shock.max()) == pytest.approx(
        (-0.5, 0.5), abs=1e-3
    )
    assert_allclose(m[:, 0], 5**0.5 * w[:, 1:].mean(axis=1))
    assert_allclose(f[:, 1:], y[:, :-1] + f[:, :-1] + x[:, 1:])


def test_burn_in_reaches_the_stationary_law_and_initial_sets_the_start():
    block = with_variables(w="0.8 * lag(w) + normal(0, 0.6)")
    assert draw(block, "w")[0][:, 0].std() == pytest.approx(0.6, abs=0.03)
    assert draw(block | {"burn_in": 30}, "w")[0][:, 0].std() == pytest.approx(1, abs=0.04)
    assert draw(GENERAL | {"initial": "50"}, "y")[0][:, 0].all()


def test_errors_and_attrition():
    x, y = draw(GENERAL | {"errors": "uniform(-1, 1)"}, "x", "y")
    assert y[x > 1].all() and not y[x < -1].any()
    panel = draw_panel(design_of(GENERAL | {"attrition": 0.2}), Streams(0), [1])
    assert_allclose(np.bincount(panel.time)[1:] / 4000, 0.8 ** np.arange(5), atol=0.03)
    assert_array_equal(panel.time, np.arange(panel.n_rows) - panel.unit_start[panel.unit] + 1)


def test_what_is_redrawn():
    x, y = draw(GENERAL, "x", "y", replications=(1, 2))
    assert (x[0] == x[1]).all() and (y[0] != y[1]).any()
    (x,) = draw(GENERAL | {"redraw": "all"}, "x", replications=(1, 2))
    assert (x[0] != x[1]).all()
    (x,) = draw(GENERAL, "x", replications=(1, 2, 3), design_draws=2)
    assert (x[0] != x[1]).all() and (x[0] == x[2]).all()


def test_a_misspecified_model_sees_the_same_data():
    wrong = GENERAL | {
        "model": "y ~ x + I(x^2) | unit",
        "fit_family": "logit",
        "truth": {"I(x^2)": 0},
    }
    assert_array_equal(draw(wrong, "y")[0], draw(GENERAL, "y")[0])
    assert [(t.name, t.truth) for t in design_of(wrong).targets] == [("b", 1), ("I(x^2)", 0)]


@given(st.lists(st.integers(1, 50), min_size=1, max_size=4, unique=True), st.integers(1, 3))
def test_a_replication_does_not_depend_on_its_batch(numbers, design_draws):
    block = with_variables(m={"unit": "mean(x)"}) | {"n": 7, "T": 12, "attrition": 0.1}
    design = design_of(block | {"index": "b * x + m - lag(y)", "model": "y ~ x | unit[m]"})
    batch = draw_panel(design, Streams(1, design_draws), numbers).single(len(numbers) - 1)
    alone = draw_panel(design, Streams(1, design_draws), numbers[-1:])
    for name in ("y", "x", "z", "time"):
        assert_array_equal(getattr(batch, name), getattr(alone, name))


def test_any_value_makes_a_grid():
    block = GENERAL | {"parameters": {"b": [1, 2]}, "variables": {"x": ["normal(0, 1)", "t"]}}
    cases = load_study({"design": block, "estimators": "MLE"}).cases
    grid = [(c.columns["parameters.b"], c.columns["variables.x"]) for c in cases]
    assert grid == [(1, "normal(0, 1)"), (1, "t"), (2, "normal(0, 1)"), (2, "t")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"index": "b * xx"}, "Did you mean 'x'"),
        ({"index": "b * x + y"}, r"lag\(y\)"),
        ({"index": "b * x + log(x)"}, "undefined"),
        ({"index": "b * x + (log(x) > 0)"}, "undefined"),
        ({"index": "b * x + normal(0, -1)"}, "undefined"),
        ({"index": "b * x + nromal(0, 1)"}, "Did you mean 'normal'"),
        ({"index": "b * x + normal(1)"}, r"normal\(mean, sd\)"),
        ({"index": "b * x + mean(lag(y))"}, "not drawn yet"),
        ({"index": "b * x + at(x, 9)"}, "Raise T"),
        ({"index": "2 * x"}, "truth"),
        ({"index": "b * x + 2 * x"}, "truth"),
        ({"index": "__import__('os').system('true')"}, "cannot read"),
        ({"index": "b * x + open('file')"}, "not a numerical|unknown function"),
        ({"index": "(" * 500 + "x" + ")" * 500}, "at most 200"),
        ({"index": "+".join("x" * 500)}, "at most 200"),
        ({"variables": {"x": {"unit": "t"}}}, "changes over time"),
        ({"variables": {"t": "1"}}, "taken"),
        ({"attrition": 2}, "probability"),
        ({"dynamics": "static"}, "short form"),
        ({"model": "x ~ y | unit"}, "0 or 1"),
    ],
)
def test_faults_in_a_design_are_named(change, message):
    with pytest.raises(InputError, match=message):
        design_of(GENERAL | change)


def value(node):
    return (
        np.array(float(node.value)) if not node.args else apply(node, list(map(value, node.args)))
    )


@given(
    st.recursive(
        st.integers(1, 9).map(str),
        lambda inner: (
            st.tuples(inner, st.sampled_from(["+", "-", "*", "+-", "*-"]), inner).map("".join)
            | inner.map("({})".format)
            | inner.map("-({})**2".format)
        ),
        max_leaves=8,
    )
)
def test_expressions_mean_what_they_do_in_python_and_print_back(text):
    assert value(parse(text)) == pytest.approx(eval(text))
    assert parse(str(parse(text))) == parse(text)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"burn_in": 1},
        {"burn_in": 5, "attrition": 0.1},
        {"index": "b * x + lag(y) / 2 + mean(x)", "initial": "x", "errors": "student(5)"},
        {"variables": {"x": {"row": "lag(x) / 2 + normal(0, 1)", "initial": "uniform(0, 9)"}}},
        {"variables": {"x": "lag(y) + normal(0, 1)"}, "redraw": "all"},
    ],
)
@pytest.mark.parametrize("term", ["lag(x, 2)", "lag(y, 4)"])
def test_the_model_does_not_change_the_data(change, term):
    block = GENERAL | {"n": 50} | change
    longer = block | {"model": f"y ~ x + {term} | unit", "truth": {term: 0}}
    plain, lagged = (draw_panel(design_of(b), Streams(0), [1, 2]) for b in (block, longer))
    assert_array_equal([plain.y, plain.x[0], plain.time], [lagged.y, lagged.x[0], lagged.time])
    assert lagged.x[1, lagged.time == 1].std() > 0.2


@pytest.mark.parametrize(
    "change",
    [
        {"index": "b * x + x / 2"},
        {"index": "b * x - (w - x)"},
        {"index": "b * x + b * (x + w)"},
        {"index": "b * x + half"},
        {"index": "b * x + a * x"},
        {"index": "b * x + max(x, 0)"},
        {"index": "b * x / 2"},
        {"model": "I(y < 1) ~ x | unit"},
        {
            "index": "b * x + b * w",
            "model": "y ~ x + I(x + w) | unit",
            "truth": {"I(x + w)": "skip"},
        },
        {"family": "gaussian", "model": "I(2 * y) ~ x | unit"},
    ],
    ids=str,
)
def test_a_true_value_is_never_guessed(change):
    block = with_variables(w="normal(0, 1)", half="x / 2", a={"unit": "normal(1, 1)"})
    with pytest.raises(InputError, match="is unknown. Add 'truth"):
        design_of(block | {"parameters": {"b": 1, "sigma2": 1}} | change)


@pytest.mark.parametrize(
    ("change", "truths"),
    [
        ({"index": "-(b * x) + c * x^2"}, [-2]),
        ({"index": "b * (x + w) + lag(x) + mean(x)", "model": "y ~ x + w | unit"}, [2, 2]),
        ({"index": "b * (x + w) + c * x", "model": "y ~ I(x + w) + x | unit"}, [2, 3]),
        ({"index": "x * (b + c * w)", "model": "y ~ x + w:x | unit"}, [2, 3]),
        ({"index": "b * x + w * x", "model": "y ~ x | unit[x:w]"}, [2]),
        ({"family": "gaussian", "errors": "normal(0, 2)"}, [2]),
        ({"family": "gaussian", "errors": "normal(0, 2)", "truth": {"sigma2": 4}}, [2, 4]),
        ({"family": "gaussian", "errors": "exp(x) * normal(0, 1)"}, [2]),
        ({"family": "gaussian", "errors": "student(8) * sqrt(6 / 8)"}, [2, 1]),
        ({"family": "gaussian", "fit_family": "probit", "model": "I(y > 0) ~ x | unit"}, [2]),
    ],
    ids=str,
)
def test_true_values_that_the_index_settles(change, truths):
    block = with_variables(w="normal(0, 1)") | {"parameters": {"b": 2, "c": 3, "sigma2": 1}}
    assert [target.truth for target in design_of(block | change).targets] == truths


DYNAMIC = {"dynamics": "dynamic", "family": "gaussian", "parameters": {"sigma2": 1}}


@pytest.mark.parametrize(
    ("design", "estimator", "message"),
    [
        (DYNAMIC | {"n": 10, "T": 90}, "AB", "3,000 instruments"),
        (DYNAMIC | {"n": 60_000, "T": 25}, "AB", "instruments times rows"),
        ({"n": 5, "T": 1200}, {"name": "RP", "ar1": True}, "parameters times periods"),
        ({"n": 5000, "T": 10}, {"name": "PS1", "method": "exact"}, "rows in all"),
        ({"n": 9, "T": 40, "effects": "multiple"}, {"name": "PS1", "method": "exact"}, "sequences"),
        (
            {"n": 9, "T": 4, "dynamics": "dynamic"},
            {"name": "PS1", "method": "closed"},
            "no closed form",
        ),
        ({"n": 9, "T": 4}, {"name": "LC", "covariates": "x"}, "changes within a unit"),
        ({"n": 9, "T": 4, "family": {"name": "exponential", "event": "x"}}, "MLE", "must be 1"),
        ({"n": 600, "T": 4, "model": "y ~ d + x + x:C(i) | unit"}, "MLE", "500 columns"),
    ],
)
def test_every_limit_is_checked_with_the_config(design, estimator, message):
    with pytest.raises(InputError, match=f"config: .*{message}"):
        load_study({"design": design, "estimators": estimator})


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**32, 2**63 + 5])
@pytest.mark.parametrize("first", [1, 2**32 - 20, 2**40])
@pytest.mark.parametrize("count", [1, 40])
def test_a_stream_is_what_numpy_makes_of_its_entropy(seed, first, count):
    design = load_study({"design": {"n": 5, "T": 3}, "estimators": "MLE"}).cases[0].design
    streams, numbers = Streams(seed), range(first, first + count)
    generators = streams.generators(design, Purpose.ERRORS, numbers)
    for number, ours in zip(numbers, generators, strict=True):
        plain = np.random.default_rng(streams.entropy(design, Purpose.ERRORS, number))
        assert ours.bit_generator.state == plain.bit_generator.state
        for _ in range(2):  # each child is a new one
            assert ours.spawn(1)[0].random() == plain.spawn(1)[0].random()
