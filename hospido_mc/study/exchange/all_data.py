"""Every replication's data as one table, drawn a replication at a time."""

import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hospido_mc.core.wording import few, in_words
from hospido_mc.errors import InputError, McsimError
from hospido_mc.plugins.loading import PluginSource
from hospido_mc.study.config.study import NUMBERS, Study
from hospido_mc.study.execution.replay import choose_case, data_set, open_source
from hospido_mc.study.records import Manifest, replications_of
from hospido_mc.study.storage.data_ids import DATA_ID, data_ids
from hospido_mc.study.storage.manifest import describe

MAX_ROWS = 100_000_000  # some 6 GB of text, with two regressors
KEYS = ("design", "replication", DATA_ID)


@dataclass(frozen=True)
class AllData:
    """The data of all replications of some of a study's designs."""

    study: Study
    counts: Mapping[int, int]  # of replications, by the design's number

    @classmethod
    def of(
        cls,
        source: Any,
        *,
        designs: Sequence[int],
        reps: int | None,
        seed: int | None,
        plugins: Sequence[PluginSource],
    ) -> "AllData":
        """Open a config or a result folder, and refuse data that cannot be written."""
        study, results = open_source(source, seed, plugins)
        for number in designs:
            choose_case(study, number)
        counts = {}
        for number in sorted(designs) or range(1, len(study.cases) + 1):
            if reps is not None:
                counts[number] = NUMBERS["replications"].read("reps", reps)
            elif results:
                stored = results.manifest
                counts[number] = replications_of(stored, stored["designs"][number - 1])
            else:
                counts[number] = study.replications
        data = cls(study, counts)
        data._check_size()
        if results and seed is None:
            data._check_same_as(results.manifest)
        return data

    def header(self) -> list[str]:
        """Return the names of the columns. A design leaves empty those that it does not have."""
        designs = [self.study.cases[number - 1].design for number in self.counts]
        names = [name for each in designs for name in (each.model.unit, "period", *each.observed)]
        for name in names:
            if name in KEYS:
                raise InputError(
                    f"a design has a variable '{name}', and the table of all the data needs that "
                    "name for a column of its own. Rename the variable."
                )
        return [*KEYS, *dict.fromkeys(names)]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Yield the rows, in order of design, replication, unit and period."""
        manifest, variables = describe(self.study, None), self.header()[len(KEYS) :]
        for number, count in self.counts.items():
            replications = np.arange(1, count + 1)
            ids = data_ids(manifest, number, replications)
            failed: dict[str, str] = {}  # the reason, by replication
            for replication, data_id in zip(replications.tolist(), ids.tolist(), strict=True):
                try:
                    data = data_set(self.study, self.study.cases[number - 1], replication)
                except InputError:
                    raise
                except McsimError as error:  # as in a run, a generator fails one replication only
                    failed[str(replication)] = str(error)
                    continue
                keys = map(itertools.repeat, (number, replication, data_id))
                columns = [data.get(name, itertools.repeat(None)) for name in variables]
                yield from zip(*keys, *columns, strict=False)
            self._tell_of_failures(number, failed)

    def models(self) -> list[str]:
        """Return a line for each model that is fitted, with the designs that have it."""
        by_model: dict[str, list[str]] = {}
        for number in self.counts:
            design = self.study.cases[number - 1].design
            parts = [f"{design.model}  ({design.fitted.name})"]
            parts += [f"{key}: {text}" for key, text in design.sampling_keys.items()]
            if design.depth:
                parts.append("periods before 1 only supply lags")
            by_model.setdefault("; ".join(parts), []).append(str(number))
        return [f"Design {in_words(numbers)}: {model}" for model, numbers in by_model.items()]

    def _tell_of_failures(self, number: int, failed: dict[str, str]) -> None:
        if not failed:
            return
        reason = next(iter(failed.values()))
        if len(failed) == self.counts[number]:
            raise McsimError(f"design {number} has no data, since {reason}")
        logging.getLogger(__name__).warning(
            "Design %s has no data in replication(s) %s, since %s. Give NA as their estimates.",
            number,
            few(list(failed)),
            reason,
        )

    def _check_size(self) -> None:
        rows = 0
        for number, count in self.counts.items():
            design = self.study.cases[number - 1].design
            rows += count * design.n * (design.T + design.depth)
        if rows > MAX_ROWS:
            raise InputError(
                f"the data have up to {rows:,} rows, and one file may have {MAX_ROWS:,}. Write "
                "some designs at a time with --design, or fewer replications with --reps."
            )

    def _check_same_as(self, stored: Manifest) -> None:
        """Refuse to pass off today's data as a folder's, if they may not be the same."""
        today, first = describe(self.study, None), np.array([1])
        for number in self.counts:
            if data_ids(today, number, first) != data_ids(stored, number, first):
                raise InputError(
                    f"design {number} may no longer give the data behind the stored results, since "
                    "a plugin, mcsim or numpy has changed. Run the study again first."
                )
