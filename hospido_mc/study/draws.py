"""The results that a study keeps of one method's fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask, Objects

# The names of further results. They are part of the stored format.
LOW, HIGH = "conf_low", "conf_high"  # the ends of an estimator's own interval
T_DF = "t_df"  # the degrees of freedom of Student's t, where the normal is not used
P_VALUE = "p_value_"  # followed by the name of a test
SAMPLE_TRUTH = "sample_truth"  # of a margin, in the replication's own rows
CORRECTION, TARGET = "correction", "target"  # of a margin and of its interval
TEXTS = (CORRECTION, TARGET)  # the others are numbers


@dataclass(frozen=True)
class ByTerm:
    """Results for a batch of panels. The arrays are (panels, terms)."""

    terms: tuple[str, ...]
    estimate: Floats
    std_error: Floats
    further: Mapping[str, AnyArray]

    def beside(self, other: "ByTerm") -> "ByTerm":
        """Return these results with the other's terms added after their own."""
        further = {
            name: np.hstack(
                [each.further.get(name, blank(name, each.estimate.shape)) for each in (self, other)]
            )
            for name in {**self.further, **other.further}
        }
        estimate = np.hstack([self.estimate, other.estimate])
        std_error = np.hstack([self.std_error, other.std_error])
        return ByTerm(self.terms + other.terms, estimate, std_error, further)

    def only(self, wanted: Sequence[str]) -> "ByTerm":
        """Return a copy with those of the wanted terms that it has, in the wanted order."""
        terms = tuple(term for term in wanted if term in self.terms)
        columns = [self.terms.index(term) for term in terms]
        further = {name: values[:, columns] for name, values in self.further.items()}
        return ByTerm(terms, self.estimate[:, columns], self.std_error[:, columns], further)


@dataclass(frozen=True)
class Draws:
    """One method's results on some replications of one design."""

    terms: tuple[str, ...]  # those of the design's targets that the method estimates
    replication: Integers  # (R,)
    estimate: Floats  # NaN after a failure, (R, terms)
    std_error: Floats  # (R, terms)
    failure: Objects  # as text, empty after a success, (R,)
    seconds: Floats  # the batch's time, shared equally, (R,)
    computed: Objects  # how, for an estimator that chooses among ways; else '', (R,)
    further: Mapping[str, AnyArray] = field(default_factory=dict)  # by name, each (R, terms)

    def select(self, rows: Integers | Mask) -> "Draws":
        """Return the results of some of the replications."""
        return Draws(
            terms=self.terms,
            replication=self.replication[rows],
            estimate=self.estimate[rows],
            std_error=self.std_error[rows],
            failure=self.failure[rows],
            seconds=self.seconds[rows],
            computed=self.computed[rows],
            further={name: values[rows] for name, values in self.further.items()},
        )

    def design_draw(self, design_draws: int) -> Integers | None:
        """Return the draw of the variables behind each replication, or None if all share one."""
        return (self.replication - 1) % design_draws if design_draws > 1 else None

    def with_terms_if_unknown(self, terms: Sequence[str]) -> "Draws":
        """Return these results, with blanks for the terms if every fit failed before naming any.

        Tables have a line for each term, so the failures would otherwise go unshown.
        """
        if self.terms or (self.failure == "").any():
            return self
        blanks = np.full((len(self.replication), len(terms)), np.nan)
        return replace(self, terms=tuple(terms), estimate=blanks, std_error=blanks, further={})

    def get(self, name: str) -> AnyArray:
        """Return a further result by name, (R, terms). It is blank if the method gave none."""
        return self.further[name] if name in self.further else blank(name, self.estimate.shape)

    @property
    def tests(self) -> list[str]:
        """Return the names of the tests that have p-values."""
        return sorted(key.removeprefix(P_VALUE) for key in self.further if key.startswith(P_VALUE))


def blank(name: str, shape: tuple[int, ...]) -> AnyArray:
    """Return the array that stands for a missing result: NaN, or empty text."""
    return np.full(shape, "", dtype=object) if name in TEXTS else np.full(shape, np.nan)


def is_blank(name: str, values: AnyArray) -> bool:
    """Say whether every entry of a result is missing."""
    return bool(np.all(values == "" if name in TEXTS else np.isnan(values)))


def join(parts: Sequence[Draws]) -> Draws:
    """Join results end to end. A part that ended in an exception knows none of the terms."""
    terms = max((part.terms for part in parts), key=len)
    terms = tuple(dict.fromkeys([*terms, *(term for part in parts for term in part.terms)]))

    def joined(name: str, each: Sequence[AnyArray]) -> AnyArray:
        wide = [blank(name, (len(values), len(terms))) for values in each]
        for part, values, room in zip(parts, each, wide, strict=True):
            room[:, [terms.index(term) for term in part.terms]] = values
        return np.concatenate(wide)

    names = sorted({name for part in parts for name in part.further})
    return Draws(
        terms=terms,
        replication=np.concatenate([part.replication for part in parts]),
        estimate=joined("estimate", [part.estimate for part in parts]),
        std_error=joined("std_error", [part.std_error for part in parts]),
        failure=np.concatenate([part.failure for part in parts]),
        seconds=np.concatenate([part.seconds for part in parts]),
        computed=np.concatenate([part.computed for part in parts]),
        further={name: joined(name, [part.get(name) for part in parts]) for name in names},
    )
