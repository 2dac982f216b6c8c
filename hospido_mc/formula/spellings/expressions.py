"""The spellings of expressions: other names for functions, lags, differences and conditions."""

from collections.abc import Iterator

from hospido_mc.errors import InputError
from hospido_mc.formula.arithmetic import MAX_LAG
from hospido_mc.formula.spellings import advice, categories, nodes, stata
from hospido_mc.formula.spellings.nodes import call, operator
from hospido_mc.formula.spellings.vocabulary import ALL_COLUMNS, Vocabulary
from hospido_mc.formula.syntax import COMPARISONS, SPACE, Node

MAX_DEGREE = 20
_BY_OUR_NAME = {
    "abs": "fabs absolute",
    "asinh": "arcsinh",
    "ceil": "ceiling",
    "log": "ln",
    "max": "pmax maximum",
    "min": "pmin minimum",
    "where": "ifelse if_else fifelse cond",
    "missing": "is.na mi isnan isna isnull pd.isna pd.isnull",
    "I": "as.numeric as.double float",
    **dict.fromkeys(("cos", "exp", "floor", "log10", "log1p", "log2", "sign", "sin", "sqrt"), ""),
}
_FUNCTIONS = {
    module + name: ours
    for ours, theirs in _BY_OUR_NAME.items()
    for name in (ours, *theirs.split())
    for module in ("", "np.", "numpy.", "math.")
    if not (module and name in ("min", "max"))  # NumPy's min and max are over the whole column
}
_OPERATORS = {"pow": "^", "np.power": "^", "math.pow": "^", "mod": "%", "np.mod": "%"}
_NOT_MISSING = ("complete.cases", "notna", "notnull", "pd.notna", "pd.notnull")
_METHODS = {"isin": "inlist", "between": "inrange", "isna": "missing", "isnull": "missing"}
_METHODS |= {"notna": "notna", "notnull": "notna"}
_SHIFTS = {"lag": 1, "l": 1, "L": 1, "Lag": 1, "lead": -1, "f": -1, "F": -1}
_CONSTANTS = {"TRUE": 1, "True": 1, "FALSE": 0, "False": 0}
_DOT = nodes.name(".")


def expression(node: Node, vocabulary: Vocabulary = ALL_COLUMNS) -> Node:
    """Return the expression in mcsim's spelling, and refuse one that stands for several columns."""
    first, *others = columns(node, vocabulary)
    if others:
        raise InputError(f"{node} stands for several columns, so it must be a term of its own.")
    return first


def condition(node: Node, vocabulary: Vocabulary = ALL_COLUMNS) -> Node:
    """Return a condition in mcsim's spelling, reading a single = as a comparison."""
    for part in node.walk():
        is_logic = part.is_operator("&", "|", "||")
        if is_logic and any(arg.kind in ("number", "text") for arg in part.args):
            raise InputError(
                f"{part}: each side must be a condition. For several values write inlist(v, 1, 2)."
            )
    return expression(_with_double_equals(node), vocabulary)


def columns(node: Node, vocabulary: Vocabulary) -> list[Node]:
    """Return the columns that an expression stands for: several for poly(x, 2, raw = TRUE)."""
    if node.kind == "name":
        return _named(node.value, vocabulary)
    if node.kind == "call":
        return _called(node, vocabulary)
    if node.kind == "operator":
        return [_operated(node, vocabulary)]
    if node.kind == "slopes":
        raise InputError(
            f"{node}: square brackets hold the unit's slopes, after the '|'."
            + advice.about_formula(str(node))
        )
    return [node]


def possible_names(node: Node) -> Iterator[tuple[str, bool]]:
    """Yield each name in `node` that may be a column, and whether it can be nothing else."""
    if node.is_call("Q") and [arg.kind for arg in node.args] == ["text"]:
        yield node.args[0].value, True
    elif node.kind == "name":
        ways = [rest for _, rest in stata.readings(node.value) if rest]
        yield from ((way, not has_other_meaning(node.value)) for way in ways)
    elif method := _method(node):
        yield from possible_names(method)
        return
    for j, arg in enumerate(node.args):
        # These may be levels, options, or the words of a name that lacks its backticks.
        doubtful = node.is_operator(SPACE) or arg.kind == "keyword"
        doubtful |= j > 0 and node.is_call(*categories.FUNCTIONS, "poly")
        yield from ((name, sure and not doubtful) for name, sure in possible_names(arg))


def has_other_meaning(name: str) -> bool:
    """Return whether `name` would mean something, as L.x or TRUE does, if no column had it."""
    is_prefixed = any(operators and rest for operators, rest in stata.readings(name))
    return is_prefixed or name in _CONSTANTS or name in advice.NAMES


def _with_double_equals(node: Node) -> Node:
    if node.kind != "operator":
        return node
    return operator("==" if node.value == "=" else node.value, *map(_with_double_equals, node.args))


def _named(name: str, vocabulary: Vocabulary) -> list[Node]:
    if name in _CONSTANTS and not vocabulary.has_column(name):
        return [nodes.number(_CONSTANTS[name])]
    if name in advice.NAMES and not vocabulary.has_column(name):
        raise InputError(f"'{name}' {advice.NAMES[name]}")
    return [variable.node for variable in stata.read_name(name, vocabulary)]


def _operated(node: Node, vocabulary: Vocabulary) -> Node:
    symbol, args = node.value, node.args
    if symbol == "=":
        raise InputError(f"{node}: write == to compare.")
    if symbol in ("#", "##", SPACE) or node.is_operator("~"):
        raise InputError(f"'{node}' is not arithmetic. Write products with *.")
    if symbol in ("%in%", "in", "not in"):
        listed = expression(call("inlist", *args), vocabulary)
        return operator("!", listed) if symbol == "not in" else listed
    if symbol in COMPARISONS and args[1] == _DOT and not vocabulary.has_column("."):
        return _against_missing(node, expression(args[0], vocabulary))
    args = tuple(expression(arg, vocabulary) for arg in args)
    if symbol == "%/%":
        return call("floor", operator("/", *args))
    return operator({"||": "|", "%%": "%", "~": "!"}.get(symbol, symbol), *args)


def _against_missing(node: Node, variable: Node) -> Node:
    """Return Stata's comparison with its missing value, such as x < ., as a call of missing().

    In Stata a missing value is larger than any number.
    """
    if node.value in ("==", ">="):
        return call("missing", variable)
    if node.value in ("!=", "<"):
        return operator("!", call("missing", variable))
    raise InputError(f"to compare with '.', write missing({variable}) or !missing({variable}).")


def _method(node: Node) -> Node | None:
    """Return a pandas method such as g.isin([1, 2]) as a function call, or None if it is none."""
    owner, _, method = node.value.rpartition(".")
    if node.kind == "call" and owner not in ("", "pd", "np") and method in _METHODS:
        return call(_METHODS[method], nodes.name(owner), *node.args)
    return None


def _called(node: Node, vocabulary: Vocabulary) -> list[Node]:
    def own(arg: Node) -> Node:
        return expression(arg, vocabulary)

    node = _method(node) or node
    function, args = node.value, node.args
    if function == "Q" and [arg.kind for arg in args] == ["text"]:
        return [nodes.name(args[0].value)]
    if function in _SHIFTS:
        return _shifts(node, vocabulary)
    if function in ("d", "D", "diff"):
        return _differences(node, vocabulary)
    if function == "poly":
        return _powers(node, vocabulary)
    if function in categories.FUNCTIONS and args and args[0].kind != "keyword":
        if categories.is_fixest_product(node, own(args[0]), vocabulary):
            raise InputError(f"{node} must be a term of its own, before the '|'.")
        return [categories.category(node, own(args[0]), vocabulary)]
    if _FUNCTIONS.get(function) == "log" and len(args) == 2:
        variable, base = nodes.arguments(node, "x", "base", needed=2, write="log(v) / log(base)")
        return [operator("/", call("log", own(variable)), call("log", own(base)))]
    if function in ("as.integer", "int") and len(args) == 1 and args[0].value in COMPARISONS:
        return [own(args[0])]
    if objection := advice.about_call(node):
        raise InputError(objection)
    for keyword in (arg for arg in args if arg.kind == "keyword"):
        if vocabulary.is_title(function):  # Stata's x (w = z) reads as a call
            raise InputError(f"cannot read {node}. {advice.INSTRUMENTS}")
        raise InputError(
            f"{node}: {function}() takes no argument by name. To compare, write "
            f"{keyword.value} == {keyword.args[0]}."
        )
    if function == "inlist":
        args = (*args[:1], *nodes.members(call("c", *args[1:])))
    return [_renamed(function, [own(arg) for arg in args])]


def _renamed(function: str, args: list[Node]) -> Node:
    if function in _OPERATORS and len(args) == 2:
        return operator(_OPERATORS[function], *args)
    if function == "np.square" and len(args) == 1:
        return nodes.power(args[0], 2)
    if function in _NOT_MISSING:
        return operator("!", call("missing", *args))
    if function == "between" and len(args) == 3 and args[0].kind == "name":
        variable, low, high = args  # unlike inrange, it is missing where the variable is
        return operator("&", operator(">=", variable, low), operator("<=", variable, high))
    if function == "exposure":
        return call("offset", call("log", *args))
    return call(_FUNCTIONS.get(function, function), *args)


def _variable_and_orders(node: Node, vocabulary: Vocabulary, write: str) -> tuple[Node, list[int]]:
    variable, given = nodes.arguments(node, "x", "k lag lead n", write=write)
    orders = [nodes.whole_number(each) for each in nodes.members(given or nodes.number(1))]
    whole = [order for order in orders if order is not None and abs(order) <= MAX_LAG]
    if not whole or len(whole) < len(orders):
        raise InputError(f"{node}: write {write} with a whole k from 0 to {MAX_LAG}.")
    return expression(variable, vocabulary), whole


def _shifts(node: Node, vocabulary: Vocabulary) -> list[Node]:
    sign = _SHIFTS[node.value]
    ends = [end for arg in node.args[1:] for end in nodes.operands(arg, ":")]
    is_ours = node.value == "lag" and all(end.kind == "number" for end in ends)
    if is_ours and node.args and node.args[0].kind != "keyword":
        return [node.with_args(expression(node.args[0], vocabulary), *node.args[1:])]
    ours = "lag" if sign > 0 else "lead"
    variable, orders = _variable_and_orders(node, vocabulary, f"{ours}(v), or {ours}(v, k)")
    if node.value == "lag" and min(orders) < 0:  # a lead in plm, and a lag for R's time series
        raise InputError(
            f"{node}: write lag(v, k) for earlier periods and lead(v, k) for later ones, with a "
            f"whole k from 0 to {MAX_LAG}."
        )
    return [nodes.shifted(variable, sign * order) for order in orders]


def _differences(node: Node, vocabulary: Vocabulary) -> list[Node]:
    variable, orders = _variable_and_orders(node, vocabulary, "I(v - lag(v, k))")
    return [nodes.differenced(variable, order) for order in orders]


def _powers(node: Node, vocabulary: Vocabulary) -> list[Node]:
    """Return the powers that R's poly(x, degree, raw = TRUE) stands for.

    Orthogonal polynomials are refused, since they would have other coefficients.
    """
    write = "the powers out, as in x + I(x^2)"
    variable, degree, raw = nodes.arguments(node, "x", "degree", "raw", needed=2, write=write)
    highest = nodes.whole_number(degree) or 0
    if not 1 <= highest <= MAX_DEGREE:
        raise InputError(f"{node}: write {write}. The degree may be at most {MAX_DEGREE}.")
    variable = expression(variable, vocabulary)
    powers = [nodes.power(variable, each) for each in range(1, highest + 1)]
    if str(raw) not in ("TRUE", "True", "T", "1"):
        terms = " + ".join(str(nodes.as_term(each)) for each in powers)
        raise InputError(
            f"{node}: orthogonal polynomials are not supported. Write {terms}, or add raw = TRUE. "
            "That gives the same fit, with the coefficients of the plain powers."
        )
    return powers
