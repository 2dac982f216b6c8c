"""The data that the benchmarks fit."""

from typing import Any

import numpy as np
from measure import Data

from hospido_mc.core.arrays import AnyArray
from hospido_mc.core.panel import Panel, owners
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.study.config.study import load_study


def draw(replications: int, **design: Any) -> Panel:
    """The first replications of a study with this design and the seed 1."""
    study = load_study({"design": design, "estimators": "MLE"})
    return draw_panel(study.cases[0].design, Streams(1), range(1, replications + 1))


def replications(count: int, **design: Any) -> Data:
    """The same, for another process."""
    batch = draw(count, **design)
    columns = {"set": owners(batch.unit_start[batch.panel_start]), "unit": batch.unit, "y": batch.y}
    columns |= dict(zip(batch.x_names, batch.x, strict=True))
    return Data.of(columns | ({"z": batch.z[0]} if batch.z_names else {}))


def five_regressors(family: str, n: int) -> Data:
    """A panel of ten periods with standard normal effects and regressors."""
    rng, unit = np.random.default_rng(1), np.repeat(np.arange(n), 10)
    x = rng.normal(size=(5, len(unit)))
    index = rng.normal(size=n)[unit] + x.sum(axis=0) / 2
    latent = index + rng.normal(size=len(unit))
    outcomes = {
        "probit": lambda: latent > 0,
        "logit": lambda: index + rng.logistic(size=len(unit)) > 0,
        "poisson": lambda: rng.poisson(np.exp(index / 2)),
        "gaussian": lambda: latent,
        "negbin": lambda: rng.poisson(np.exp(index / 2) * rng.gamma(2, 1 / 2, len(unit))),
        "tobit": lambda: np.maximum(latent, 0),
        "ordered-probit": lambda: np.digitize(latent, [-1, 0, 1]),
    }
    return Data.of({"unit": unit, "y": outcomes[family]()} | {f"x{j}": x[j] for j in range(5)})


def two_way(n: int, periods: int, groups: int | None = None) -> Data:
    """A probit whose second effects are for periods, or for groups that rows join at random."""
    rng, rows = np.random.default_rng(1), n * periods
    unit, time = np.divmod(np.arange(rows), periods)
    group = time if groups is None else rng.integers(groups, size=rows)
    effects = (rng.normal(size=n)[unit] + rng.normal(size=group.max() + 1)[group]) / 2
    x = rng.normal(size=(3, rows)) + effects / 2
    y = effects + x.sum(axis=0) / 2 + rng.normal(size=rows) > 0
    return Data.of({"unit": unit, "group": group, "y": y} | {f"x{j}": x[j] for j in range(3)})


def like_the_psid(n: int = 1461, periods: int = 9) -> dict[str, AnyArray]:
    """The PSID's size and columns. As there, about 45% of the women change their participation."""
    rng = np.random.default_rng(1)
    unit, time = np.divmod(np.arange(n * periods), periods)
    age = rng.integers(18, 57, size=n)[unit] + time
    kids = rng.poisson([[0.23], [0.29], [1.05]], size=(3, len(unit)))
    log_income = 10.4 + rng.normal(0, 0.6, n)[unit] + rng.normal(0, 0.4, len(unit))
    index = rng.normal(1.1, 1.6, n)[unit] - np.array([0.6, 0.3, 0.1]) @ kids
    index -= 0.2 * (log_income - 10.4) + 0.002 * (age - 40) ** 2
    latent = (index + rng.normal(size=len(unit))).reshape(n, periods)
    works = latent > -0.5
    for t in range(1, periods):
        works[:, t] = latent[:, t] + 0.9 * works[:, t - 1] > 0
    columns = {"ID": unit + 1, "LFP": works.ravel().astype(int)}
    columns |= {"KID1": kids[0], "KID2": kids[1], "KID3": kids[2]}
    return columns | {"INCH": np.exp(log_income), "AGE": age, "TIME": time + 1}
