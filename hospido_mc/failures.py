"""The named reasons why a fit can fail. A fit that succeeded has the reason ''."""

NO_INFORMATION = "no-information"
NOT_IDENTIFIED = "not-identified"
SEPARATION = "separation"
BOUNDARY = "boundary"
ITERATION_LIMIT = "iteration-limit"
NO_ASCENT = "no-ascent"
NOT_FINITE = "not-finite"
NO_ROOT = "no-root"
OUT_OF_RANGE = "out-of-range"

EXPLANATIONS = {
    NO_INFORMATION: "no row is left once those that the unit effects fit perfectly are dropped",
    NOT_IDENTIFIED: "a regressor is collinear with the unit effects or with other regressors",
    SEPARATION: "the regressors predict some outcomes perfectly, so no finite estimate exists",
    BOUNDARY: "a scale, shape or dispersion parameter runs to the edge of its range",
    ITERATION_LIMIT: "the iteration limit was reached before convergence; raise max_iterations",
    NO_ASCENT: "no step improves the objective, though it is not at a maximum",
    NOT_FINITE: "the objective or its derivatives are not finite at the start values",
    NO_ROOT: "the adjusted score has no root near the maximum likelihood estimate",
    OUT_OF_RANGE: "the correction gives a scale, shape or cut a value that it cannot have",
}


def explain(reason: str) -> str:
    """`reason` with its explanation. Reasons read 'name' or 'name: detail'."""
    name = reason.partition(":")[0]
    return f"{reason} ({EXPLANATIONS[name]})" if name in EXPLANATIONS else reason
