"""Categories and their base levels, as R, fixest and patsy write them."""

from hospido_mc.errors import InputError
from hospido_mc.formula.spellings import nodes
from hospido_mc.formula.spellings.vocabulary import Vocabulary
from hospido_mc.formula.syntax import CATEGORICAL, Node

FUNCTIONS = (*CATEGORICAL, "as.factor", "as_factor", "as.character", "relevel", "pd.Categorical")
_TREATMENT = ("Treatment", "contr.treatment")
_OTHER_CONTRASTS = (
    "Sum", "Poly", "Helmert", "Diff", "contr.sum", "contr.poly", "contr.helmert", "contr.SAS",
)  # fmt: skip
_WRITE = "C(v), or C(v, base) with the base level's value, as in C(g, 'b')"


def category(node: Node, variable: Node, vocabulary: Vocabulary) -> Node:
    """Return mcsim's spelling of `node`, which is a call of one of `FUNCTIONS`.

    `variable` is the call's first argument, which has been rewritten already.
    """
    _, *rest = node.args
    if node.value == "relevel":
        return _releveled(node, variable)
    if node.value not in CATEGORICAL:
        nodes.arguments(node, "x", write=_WRITE)
        return nodes.call("C", variable)
    if rest and all(arg.kind == "keyword" and arg.value == "omit" for arg in rest):
        levels = [level for arg in rest for level in nodes.members(arg.args[0])]
        return _omitting(variable, levels)
    if len(rest) > 1 or any(arg.kind == "keyword" for arg in rest):
        raise InputError(f"{node}: write {_WRITE}.")
    return node.with_args(variable, *(_base(node, variable, vocabulary) if rest else []))


def is_fixest_product(node: Node, variable: Node, vocabulary: Vocabulary) -> bool:
    """Return whether `node` is a call of i() with fixest's further arguments.

    In i(g, b), if g has a level called b, then b is the base level and not such an argument.
    """
    if not node.is_call("i") or len(node.args) == 1:
        return False
    _, second, *more = node.args
    if more or second.kind == "keyword":
        return True
    return bool(second.names()) and not vocabulary.has_level(variable, str(second))


def fixest_parts(node: Node, variable: Node) -> tuple[Node, Node | None]:
    """Return the dummies of fixest's i(k, w, ref), and the multiplier w as it was typed, if any."""
    write = "C(k):w, or C(k, omit = 2):w to leave out level 2. Merge levels with where()"
    _, times, reference = nodes.arguments(node, "factor_var f", "var", "ref", write=write)
    levels = nodes.members(reference) if reference else []
    if any(level.names() for level in levels):
        raise InputError(f"{node}: name the reference by its value, as in ref = 2 or ref = 'b'.")
    return _omitting(variable, levels), times


def _omitting(variable: Node, levels: list[Node]) -> Node:
    return nodes.call("C", variable, *(Node("keyword", "omit", (level,)) for level in levels))


def _releveled(node: Node, variable: Node) -> Node:
    _, base = nodes.arguments(node, "x", "ref", needed=2, write=_WRITE)
    return nodes.call("C", _plain(variable), _by_value(node, base))


def _plain(variable: Node) -> Node:
    return variable.args[0] if variable.is_call(*CATEGORICAL) else variable


def _by_value(node: Node, base: Node) -> Node:
    if base.kind != "text":
        raise InputError(f"{node}: in R a number there is a level's position. Write {_WRITE}.")
    return base


def _base(node: Node, variable: Node, vocabulary: Vocabulary) -> list[Node]:
    """Return a list of the base level that the call's second argument names, if it names one."""
    given = node.args[1]
    if given.names() and vocabulary.has_level(variable, str(given)):
        # The level has no quotation marks. If a column has that name too, the text is kept as it
        # is, since stored keys depend on it.
        in_data = all(map(vocabulary.has_column, given.names()))
        return [given if in_data else Node("text", str(given))]
    if given.kind == "text" or given.value not in (*_TREATMENT, *_OTHER_CONTRASTS, "c"):
        return [given]
    if given.value not in _TREATMENT:
        if given.kind == "name" and given.value == "c":
            return [given]
        raise InputError(
            f"{node}: categories enter only as dummies against a base. C({variable}) gives the "
            "same fit with other coefficients, and C(v, base) chooses the base."
        )
    (base,) = nodes.arguments(given, "reference base", needed=0, write=_WRITE)
    if base is None:
        return []
    return [base if given.value == "Treatment" else _by_value(node, base)]
