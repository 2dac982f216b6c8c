"""Several estimators' fits of one model, as `hospido_mc.fit` returns them."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hospido_mc.errors import InputError, as_list, canonical, check_path
from hospido_mc.fitting import stages
from hospido_mc.fitting.margin_table import variables_of
from hospido_mc.fitting.plain_values import describe_model, records
from hospido_mc.fitting.restrictions import UnknownTerm
from hospido_mc.fitting.result import Fit
from hospido_mc.formula.terms import term_name
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.wald import ChiSquaredTest, as_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fits(Mapping[str, Fit]):
    """What `fit` returns: a mapping from estimators' names, in any letter case, to their `Fit`.

    Printing it shows the fits side by side, and a notebook displays them as a table.

    Example:
        >>> import numpy as np
        >>> from hospido_mc import fit
        >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
        >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
        >>> fits = fit("y ~ x | unit", panel, estimator=["MLE", "FV"])
        >>> for name, each in fits.items():
        ...     print(name, each.coefficients.loc["x", "estimate"].round(2))
        MLE 1.26
        FV 1.05
    """

    def __init__(self, fits: Iterable[Fit]) -> None:
        self._fits = {fit.estimator: fit for fit in fits}
        self._job = next(iter(self._fits.values()))._job

    def __getitem__(self, name: str) -> Fit:
        try:
            return self._fits[canonical(str(name), self._fits, "fitted estimator")]
        except InputError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def hausman(self) -> ChiSquaredTest:
        """Run Hausman's test of the hypothesis that unit effects are unrelated to the regressors.

        It makes the fits that it needs, so it does not depend on the estimators here. It is
        robust if the standard errors are clustered or bootstrapped, or the rows are weighted.

        Returns:
            Its `name`, `statistic`, `df` and `p_value`.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> test = fit("y ~ x | unit", panel, family="gaussian").hausman()
            >>> test.name, test.df, round(test.p_value, 2)
            ('Hausman', 1, 0.86)
        """
        from hospido_mc.fitting.hypotheses import hausman

        stages.begin("Hausman's test")
        kinds = [fit.vcov_type for fit in self.values()]
        return hausman(self._job, bootstrapped=Covariance.BOOTSTRAP in kinds)

    def plot(self, file: str | Path | None = None, *, margins: bool = False) -> "Figure":
        """Draw the coefficients with their intervals, each term on a scale of its own.

        Args:
            file: A .png, .pdf or .svg file to write, if any.
            margins: Draw the margins instead.

        Returns:
            The matplotlib figure, which a notebook displays.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> figure = fit("y ~ x | unit", panel, estimator="MLE,FV").plot("x.svg", margins=True)
        """
        from hospido_mc.report import canvas, fit_plot

        if file is not None:
            check_path("file", file)
        fits = [fit for fit in self.values() if (fit.has_margins if margins else not fit.failure)]
        if margins:
            rows = {fit.estimator: records(fit.margins()) for fit in fits}
            facets = {term: name for fit in fits for term, name in fit._margins.variables.items()}
        else:
            rows = {fit.estimator: records(fit.coefficients) for fit in fits}
            model = self._job.data.model
            facets = {
                each.name: term_name(tuple(part.variable for part in each.parts))
                for each in model.common + model.slopes
            }
        what = "Average marginal effect" if margins else "Coefficient"
        figure = fit_plot.draw(
            rows, facets, f"{what}, with its {100 * self._job.method.level:g}% interval"
        )
        if file is not None:
            canvas.save(figure, Path(file))
        return figure

    def to_dict(
        self,
        partial_effects: bool = False,
        *,
        margins: bool = False,
        tests: str | Sequence[str] = (),
        hausman: bool = False,
    ) -> dict[str, Any]:
        """Return the fits as plain values, as in the JSON output.

        Args:
            partial_effects: Add each fit's partial effects, if it has them.
            margins: Add each fit's margins, if it has them.
            tests: Hypotheses for `Fit.wald`. Each fit lists the results under "tests".
            hausman: Add Hausman's test to the model's own "tests".

        Returns:
            The model's description, with each estimator's `Fit.to_dict` under "fits".

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> plain = fit("y ~ x | unit", panel, estimator="MLE,FV").to_dict(tests="x = 1")
            >>> [(each["estimator"], each["tests"][0]["df"]) for each in plain["fits"]]
            [('MLE', 1), ('FV', 1)]
        """
        result = describe_model(self._job)
        tested = [self._wald(hypothesis) for hypothesis in as_list(tests)]
        if hausman:
            result["tests"].append(as_record(self.hausman()))
        if margins:
            categories = (each for each in variables_of(self._job) if each.base is not None)
            result["margin_bases"] = [
                {"variable": each.variable.name, "level": each.base} for each in categories
            ]
        result["fits"] = [fit.to_dict(partial_effects, margins=margins) for fit in self.values()]
        result["hypotheses"] = {k: v for fit in self.values() for k, v in fit.hypotheses.items()}
        for name, own in zip(self, result["fits"], strict=True):
            own["tests"] += [as_record(each[name]) for each in tested if name in each]
        return result

    def format(
        self,
        format: str = "text",
        partial_effects: bool = False,
        *,
        margins: bool = False,
        tests: str | Sequence[str] = (),
        hausman: bool = False,
    ) -> str:
        """Return the fits side by side, as `mcsim fit` prints them.

        Args:
            format: "text", "json", "csv", "md" or "tex".
            partial_effects: Add each fit's partial effects, if it has them.
            margins: Add each fit's margins, if it has them.
            tests: Hypotheses for `Fit.wald`, each of which is tested in every fit.
            hausman: Add Hausman's test.

        Returns:
            The text.

        Example:
            >>> import numpy as np
            >>> from hospido_mc import fit
            >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
            >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
            >>> print(fit("y ~ x | unit", panel, estimator="MLE,FV").format("csv"))
            estimator,quantity,term,estimate,std_error,...
            MLE,coefficient,x,...
            FV,coefficient,x,...
        """
        from hospido_mc.report.fits import render

        plain = self.to_dict(partial_effects, margins=margins, tests=tests, hausman=hausman)
        if format.lower() == "csv" and not (tests or hausman):
            for fit in plain["fits"]:  # a table of numbers gets rows for tests only on request
                fit["tests"] = []
        return render(plain, format)

    def __repr__(self) -> str:
        return self.format()

    def _repr_html_(self) -> str:
        from hospido_mc.report.fits import as_html

        return as_html(self.to_dict())

    def _wald(self, hypothesis: str) -> dict[str, ChiSquaredTest]:
        """Test a hypothesis in each fit that has its terms, and refuse it if none has."""
        found, lacking = {}, {}
        for name, fit in self.items():
            try:
                if not fit.failure:
                    found[name] = fit.wald(hypothesis)
            except UnknownTerm as error:
                lacking[name] = error
        if not found:
            raise InputError(str(next(iter(lacking.values()))))
        if lacking:
            logging.getLogger(__name__).warning(
                "No test of '%s' for %s, for lack of a coefficient in it.",
                hypothesis,
                ", ".join(lacking),
            )
        return found
