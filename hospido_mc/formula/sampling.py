"""A model's sampling: the subset of its rows, their weights and their clusters."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hospido_mc.errors import InputError, as_list
from hospido_mc.formula.groups import Grouping, distinct_groupings, read_grouping
from hospido_mc.formula.spellings import effects
from hospido_mc.formula.spellings.expressions import condition, expression
from hospido_mc.formula.spellings.nodes import operands
from hospido_mc.formula.spellings.vocabulary import Vocabulary
from hospido_mc.formula.syntax import Node, parse
from hospido_mc.options import split_at_commas

MAX_CLUSTERINGS = 2


@dataclass(frozen=True)
class Sampling:
    """The expressions for a model's subset, weights and clusters, before they are evaluated.

    By default every row is used with the same weight, and standard errors are clustered by unit if
    they are clustered at all.
    """

    subset: Node | None = None
    weights: Node | None = None
    clusters: tuple[Grouping, ...] = ()

    @property
    def cluster_factors(self) -> list[Node]:
        """Return the expressions that define the clusters."""
        return [factor for grouping in self.clusters for factor in grouping.factors]

    @property
    def nodes(self) -> list[Node]:
        """Return all the expressions of the subset, the weights and the clusters."""
        return [node for node in (self.subset, self.weights) if node] + self.cluster_factors

    def mapped(self, change: Callable[[Node], Node]) -> "Sampling":
        """Return the sampling with `change` applied to each of its expressions."""
        return Sampling(
            subset=change(self.subset) if self.subset else None,
            weights=change(self.weights) if self.weights else None,
            clusters=distinct_groupings([each.mapped(change) for each in self.clusters]),
        )

    def respelt(self, vocabulary: Vocabulary) -> "Sampling":
        """Return the sampling with other programs' spellings rewritten in mcsim's."""
        return Sampling(
            subset=condition(self.subset, vocabulary) if self.subset else None,
            weights=expression(self.weights, vocabulary) if self.weights else None,
            clusters=distinct_groupings([effects.grouping(c, vocabulary) for c in self.clusters]),
        )


def read_sampling(
    *,
    subset: str | None = None,
    weights: str | None = None,
    cluster: str | Sequence[str] | None = None,
) -> Sampling:
    """Return the Sampling that the user's text describes.

    `cluster` is one name, two names with a comma between them, or a list of names.
    """
    listed = split_at_commas(cluster) if isinstance(cluster, str) else as_list(cluster)
    nodes = [part for text in listed for part in operands(_column("cluster", text), "+")]
    clusters = distinct_groupings([read_grouping(node) for node in nodes])
    if len(clusters) > MAX_CLUSTERINGS:
        raise InputError(
            f"standard errors can be clustered in one or two ways, not {len(clusters)}. Name "
            "fewer columns, or combine two as in state^year."
        )
    return Sampling(
        subset=None if subset is None else _subset(subset),
        weights=None if weights is None else _column("weights", weights),
        clusters=clusters,
    )


def _text(name: str, value: object, example: str) -> str:
    if not isinstance(value, str) or not value.strip():
        given = "empty text" if isinstance(value, str) else type(value).__name__
        raise InputError(f"{name} takes text that names columns, such as '{example}', not {given}.")
    return value.strip()


def _subset(value: object) -> Node:
    """Return the parsed subset, without a leading `if` from Stata or ~ from R."""
    text = re.sub(r"^if\s+(?=[\w(!~`])", "", _text("subset", value, "year >= 1990"))
    if text.startswith("~") and not re.match(r"~\s*(!|[\w.]+\s*([<>=]|!=|%in%))", text):
        raise InputError(
            f"the subset '{text}' starts with ~, which means nothing in R, and 'not' in Stata and "
            "pandas. Leave it out, or write ! for 'not'."
        )
    return parse(text.removeprefix("~"))


def _column(name: str, value: object) -> Node:
    """Return `value` parsed as an expression, or failing that as the name of one column."""
    text = _text(name, value, "w" if name == "weights" else "state").removeprefix("~")  # as in R
    if stata := re.fullmatch(r"\[?\s*[apfi]?w(?:eight)?\s*=\s*([^]=]+)\]?", text):
        raise InputError(f"{name} takes the column alone, with no kind of weight: '{stata[1]}'.")
    try:
        return parse(text)
    except InputError:
        return Node("name", text)
