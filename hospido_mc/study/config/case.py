"""One design of a study, with the methods to apply to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hospido_mc.designs.design import Design
from hospido_mc.estimators.method import Method


@dataclass(frozen=True)
class Case:
    """A design, its entries in the summary's design columns, and the methods to apply."""

    design: Design
    columns: Mapping[str, Any]
    methods: tuple[Method, ...]
    bandwidths: Mapping[str, int] = field(default_factory=dict)  # by key, of methods with one
    warnings: tuple[str, ...] = ()  # what a reader of the design's figures must know
