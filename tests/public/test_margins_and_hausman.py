"""Hausman's test against R's plm, and margins against the fit's own predictions."""

import pandas as pd
import pytest
from public_data import peer_case

from hospido_mc import fit


@pytest.mark.parametrize(
    ("vcov", "form"), [(None, "auxiliary"), ("cluster", "auxiliary_clustered")]
)
def test_grunfeld_against_plm(vcov, form):
    peer, path = peer_case("hausman_a")
    test = fit("inv ~ value + capital | firm", path, family="gaussian", vcov=vcov).hausman()
    expected = list(peer["extra"][form].values())
    assert [test.statistic, test.df, test.p_value] == pytest.approx(expected, rel=1e-7)


def test_a_year_of_age_in_the_psid():
    data = pd.read_csv(peer_case("hausman_a")[1].with_name("psid.csv"))
    result = fit("LFP ~ KID1 + KID2 + KID3 + log(INCH) + AGE + I(AGE^2) | ID", data)["MLE"]
    older, younger = (result.predict(data.assign(AGE=data.AGE + h))["mean"] for h in (1e-3, -1e-3))
    assert result.margins().estimate["AGE"] == pytest.approx((older - younger).mean() / 2e-3, 1e-5)
