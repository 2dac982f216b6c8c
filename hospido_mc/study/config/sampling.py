"""A design's `subset`, `weights` and `cluster`, and the shocks that clusters share."""

from collections.abc import Collection

from hospido_mc.designs.design import Design, Variable
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.formula.sampling import Sampling, read_sampling
from hospido_mc.formula.spellings.vocabulary import ALL_COLUMNS, vocabulary_of
from hospido_mc.study.config.entries import Keys
from hospido_mc.study.config.variables import check_names, refuse_draws

SAMPLING = ("subset", "weights", "cluster")
NONE = "none"  # so that a grid can have a design without the key


def read_design_sampling(section: Keys, known: list[str] | None) -> Sampling:
    """`known` has the names that it may use, unless a generator supplies them."""
    typed = {key: section[key].text() for key in SAMPLING if key in section}
    given = {key: text for key, text in typed.items() if not _is_none(text, known or ())}
    vocabulary = ALL_COLUMNS if known is None else vocabulary_of(known)
    for key, text in given.items():
        with section[key].blame():
            for node in read_sampling(**{key: text}).respelt(vocabulary).nodes:
                lag_depth(node)  # refuses a lag that is written wrongly
                refuse_draws(section[key], node)
                if known is not None:
                    check_names(section[key], node.names(), known)
    return read_sampling(**given).respelt(vocabulary)


def _is_none(text: str, known: Collection[str]) -> bool:
    return text.lower() == NONE and text not in known


def about_fixed_shocks(design: Design, section: Keys) -> str | None:
    """A warning if a group's shock is drawn only once: it shows as bias, where spread was meant."""
    shocks = [each.name for each in design.variables if _is_shock(design, each)]
    if "redraw" in section or not shocks:
        return None
    return (
        f"{shocks[0]} is drawn once and is then the same in every replication, so it adds nothing "
        "to the estimates' spread. Add 'redraw: all', or 'redraw: errors' to keep it fixed."
    )


def _is_shock(design: Design, variable: Variable) -> bool:
    """Whether it is a group's draw that moves the outcome, and that the model does not fit."""
    draws = any(part.is_call(*DISTRIBUTIONS) for part in variable.expression.walk())
    if not (variable.by and draws) or variable.name in design.observed:
        return False
    if design.errors and variable.name in design.errors.names():
        return True
    own = set(variable.by.renamed(design.aliases).factors)
    absorbed = any(own <= set(each.renamed(design.aliases).factors) for each in design.model.groups)
    in_index = any(variable.name in node.names() for node in design.all_indices)
    return in_index and bool(design.sampling.clusters) and not absorbed
