"""Probits of 100 units, in a study and as one call."""

from collections.abc import Iterator

from builds import INSTRUCTIONS, current
from cells import BESIDE_RELEASE, RATIOS, beside_release, described, milliseconds, ratio
from measure import fit_job, in_turns, ours, python_peer, r_peer, scaled, study_job
from panels import replications

from hospido_mc.report.table import Table

PERIODS = (6, 20)
SETS = 20  # each peer fits the study's first replications
TURNS = 5


def against_fixest() -> Iterator[Table]:
    """The MLE in every build."""
    data = [replications(SETS, n=100, T=T) for T in PERIODS]
    studies = [study_job("MLE", scaled(100_000 // T), n=100, T=T) for T in PERIODS]
    fixest, (short_study, long_study, *calls) = in_turns(
        TURNS, lambda: [r_peer("fixest", each) for each in data], *studies, *map(fit_job, data)
    )
    study_note = (
        "Ours is the clock time of a whole run() on one worker, over its replications (5,000 or "
        "more): drawing the data, the fit with standard errors, storage, the summary and its "
        "tables. Start-up is left out. fixest's is feglm.fit on a ready matrix, coefficients only."
    )
    call_note = "Ours is the whole call, from parsing the formula to the table of coefficients."
    header = ["T", "fixest", "Its ms", "Gap", *BESIDE_RELEASE, *RATIOS]
    for title, timings, note in (
        ("A study's MLE, per replication", (short_study, long_study), study_note),
        ("One fit() call on a data frame", calls, call_note),
    ):
        sections = [
            [[str(T), *described(peer, own[current()]), *row] for row in beside_release(own, peer)]
            for T, peer, own in zip(PERIODS, fixest, timings, strict=True)
        ]
        yield Table(f"{title}: probit, n = 100", header, sections, stub=2, notes=note)


def against_others() -> Iterator[Table]:
    """The other packages, unit slopes and a correction."""
    data = [replications(SETS, n=100, T=T) for T in PERIODS]
    jobs = [fit_job(each, family="probit") for each in data]
    pyfixest, statsmodels = python_peer("pyfixest", *jobs), python_peer("statsmodels", *jobs)
    sections = []
    for i, T in enumerate(PERIODS):
        slopes, reps = replications(SETS, n=100, T=T, effects="multiple"), scaled(30_000 // T)
        mle, fv, sloped, mle_call, fv_call, sloped_call = ours(
            current(),
            study_job("MLE", reps, n=100, T=T),
            study_job("FV", reps, n=100, T=T),
            study_job("MLE", reps, n=100, T=T, effects="multiple"),
            jobs[i],
            fit_job(data[i], estimator="FV"),
            fit_job(slopes, f"y ~ {' + '.join(slopes.terms)} | unit[z]"),
        )
        lines = (
            ("MLE", "bife", r_peer("bife", data[i]), mle, mle_call),
            ("MLE", "pyfixest feglm", pyfixest[i], mle, mle_call),
            ("MLE", "statsmodels with dummies", statsmodels[i], mle, mle_call),
            ("FV", "bife with bias_corr", r_peer("bife-corrected", data[i]), fv, fv_call),
            (
                "MLE, unit slope",
                "fixest, as cells",
                r_peer("fixest-cells", slopes),
                sloped,
                sloped_call,
            ),
        )
        rows = []
        for name, label, peer, study, call in lines:
            own = [milliseconds(study), ratio(peer, study), milliseconds(call), ratio(peer, call)]
            rows.append([str(T), name, label, *described(peer, call), *own])
        sections.append(rows)
    header = ["T", "Ours", "Peer", "Version", "Its ms", "Gap"]
    header += ["Study ms", "Ratio", "fit() ms", "Ratio"]
    note = (
        f"{INSTRUCTIONS[0]}. Study is a replication with its drawing and storage, and fit() is one "
        "whole call. The slope is on a binary variable, so fixest is quickest with an effect "
        "for each cell."
    )
    yield Table("Probit, n = 100", header, sections, stub=4, notes=note)
