"""Which margins are identified does not depend on the units in which variables are measured."""

import pytest
from helpers import dynamic_frame

from hospido_mc import fit


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(("estimator", "family"), [("MLE", "probit"), ("within", "gaussian")])
def test_age_has_no_margin_beside_period_dummies_and_x_keeps_its_own(estimator, family, scale):
    data = dynamic_frame(0)
    data["age"] = data.year - 1970 + data.unit % 7
    data["x"] = data.x.abs() + 1
    formula = "y ~ log(x) + age + C(year) | unit"

    def margins(frame):
        fits = fit(formula, frame, family=family, estimator=estimator)
        return fits[estimator].margins()[["estimate", "std_error"]]

    usual, scaled = margins(data), margins(data.assign(x=scale * data.x, age=scale * data.age))
    assert list(scaled.index) == list(usual.index) == ["x"]
    assert scale * scaled.to_numpy() == pytest.approx(usual.to_numpy(), rel=1e-6)
