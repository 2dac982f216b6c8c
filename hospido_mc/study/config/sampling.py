"""A design's `subset`, `weights` and `cluster`."""

from collections.abc import Collection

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
    given = {key: text for key, text in typed.items() if not is_none(text, known or ())}
    vocabulary = ALL_COLUMNS if known is None else vocabulary_of(known)
    for key, text in given.items():
        with section[key].blame():
            for node in read_sampling(**{key: text}).respelt(vocabulary).nodes:
                lag_depth(node)  # refuses a lag that is written wrongly
                refuse_draws(section[key], node)
                if known is not None:
                    check_names(section[key], node.names(), known)
    return read_sampling(**given).respelt(vocabulary)


def is_none(text: str, known: Collection[str]) -> bool:
    """Return whether the text is the word that leaves a key out, and not one of the `known`."""
    return text.lower() == NONE and text not in known
