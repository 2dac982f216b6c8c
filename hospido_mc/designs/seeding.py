"""Seeding many of NumPy's random generators at once.

NumPy hashes each seed into a generator's first state, which takes longer than drawing a small
panel's errors. This is the same hash, O'Neill's (2015) seed_seq_fe, on a whole array of seeds.
NumPy promises to keep it, and a test checks that the two agree.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from hospido_mc.core.arrays import AnyArray

Seed = tuple[int, ...]

_WORD = 2**32
_POOL = 4  # the number of 32-bit words into which a seed of any length is mixed
_FEW = 16  # with fewer seeds, NumPy's own seeding is as quick


def generators_of(seeds: Sequence[Seed]) -> list[np.random.Generator]:
    """Return the generator that np.random.default_rng(seed) would, for each of `seeds`."""
    words = [_as_words(seed) for seed in seeds]
    lengths = {len(each) for each in words}
    if len(seeds) < _FEW or len(lengths) > 1 or min(lengths) < _POOL:
        return [np.random.default_rng(seed) for seed in seeds]
    states = _first_states(np.array(words, dtype=np.uint32).T)
    hashed: list[Any] = [_Hashed(*each) for each in zip(seeds, states, strict=True)]
    return [np.random.Generator(np.random.PCG64(each)) for each in hashed]


def _as_words(seed: Seed) -> list[int]:
    """Return the seed's numbers split into words of 32 bits, each with its lowest word first."""
    words = []
    for number in seed:
        while number >= _WORD:
            number, lowest = divmod(number, _WORD)
            words.append(lowest)
        words.append(number)
    return words


@dataclass
class _Hash:
    """A hash of words, whose key changes with every use."""

    key: int
    multiplier: int

    def __call__(self, words: AnyArray) -> AnyArray:
        words = words ^ self.key
        self.key = self.key * self.multiplier % _WORD
        return _folded(words * self.key)


def _folded(words: AnyArray) -> AnyArray:
    return words ^ (words >> 16)


def _first_states(words: AnyArray) -> AnyArray:
    """Return the initial state of each PCG64, (seeds, 4), from `words`, (words, seeds)."""
    hash_in, hash_out = _Hash(0x43B0D7E5, 0x931E8875), _Hash(0x8B51F9DD, 0x58F38DED)
    pool = [hash_in(word) for word in words[:_POOL]]

    def stir(position: int, word: AnyArray) -> None:
        pool[position] = _folded(0xCA01F9DD * pool[position] - 0x4973F715 * hash_in(word))

    for source, position in itertools.permutations(range(_POOL), 2):
        stir(position, pool[source])
    for word, position in itertools.product(words[_POOL:], range(_POOL)):
        stir(position, word)
    halves = np.column_stack([hash_out(word) for word in pool + pool]).astype(np.uint64)
    return halves[:, 0::2] + halves[:, 1::2] * _WORD


@dataclass
class _Hashed(ISpawnableSeedSequence):
    """A seed with its first state, in the form that PCG64 takes."""

    seed: Seed
    state: AnyArray

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> AnyArray:
        if n_words == len(self.state) and dtype is np.uint64:
            return self.state
        return self._plain.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return self._plain.spawn(n_children)

    @cached_property
    def _plain(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed)
