"""The first half of an encoding: numbers and indicators that are still in their own units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import indicator_names, sources, widths_of, with_indicators
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import CodedTable
from skppmem.encoding.reduction.blocks import Block
from skppmem.encoding.reduction.svd import unit_rows
from skppmem.encoding.scaling.batches import Adjustment
from skppmem.encoding.scaling.skewness import Unskew

_MANY_FLAGS = 50


@dataclass(frozen=True, eq=False)
class Codes(Storable):
    """What is clustered on: some ``columns`` of the table, then the components of others."""

    schema: Schema
    columns: Array
    reductions: tuple[Any, ...]

    def apply(self, table: CodedTable) -> Array:
        codes = table.columns(self.columns)
        components = [reduction.apply(table) for reduction in self.reductions]
        return np.hstack([codes, *components]) if components else codes

    @cached_property
    def kinds(self) -> Array:
        """The kind of each code: that of its column, "ordered", or "component"."""
        kinds = self.schema.kinds
        kinds[[j for j, each in self.schema.readings.items() if each.type == "ordered"]] = "ordered"
        n_components = sum(reduction.n_components for reduction in self.reductions)
        return np.array([*kinds[self.columns], *["component"] * n_components], dtype=str)

    @cached_property
    def widths(self) -> Array:
        """How many indicators stand for each code, or 0 for a number."""
        own = widths_of(self.schema, self.columns)[self.columns]
        return np.pad(own, (0, len(self.kinds) - len(own)))

    @property
    def has_many_flags(self) -> bool:
        """Whether no one two-level column can take over, and each may be too weak to test."""
        return bool(np.count_nonzero(self.widths == 1) > _MANY_FLAGS)

    @property
    def starts(self) -> Array:
        """The first code of each reduction."""
        sizes = [reduction.n_components for reduction in self.reductions]
        return np.cumsum([len(self.columns), *sizes])[:-1]

    def spread(self, of_columns: Any, of_reductions: list[Any]) -> Array:
        """Give each code the value of its column, or of its reduction."""
        sizes = [reduction.n_components for reduction in self.reductions]
        own = np.broadcast_to(of_columns, len(self.columns))
        return np.r_[own, np.repeat(np.array(of_reductions, dtype=own.dtype), sizes)]

    @property
    def leaders(self) -> Array:
        """For each code the first of those that are weighed as one."""
        return self.spread(np.arange(len(self.columns)), list(self.starts))

    @property
    def is_in_block(self) -> Array:
        """Mask of the components of categories or words, which are weighed as a category is."""
        return self.spread(False, [isinstance(each, Block) for each in self.reductions])

    @property
    def needs_others(self) -> Array:
        """Mask of those that count only as far as other columns predict them."""
        return self.spread(
            False, [getattr(each, "needs_others", False) for each in self.reductions]
        )

    def columns_of(self, mask: Array) -> Array:
        """Return the table's columns behind some of the codes."""
        pairs = zip(self.reductions, self.starts, strict=True)
        reduced = [reduction.weighed for reduction, first in pairs if mask[first]]
        return np.concatenate([self.columns[mask[: len(self.columns)]], *reduced])

    def names(self, schema: Schema) -> list[str]:
        """Name the features, given the ``schema`` that names the table's columns."""
        pairs = zip(self.columns.tolist(), self.widths.tolist(), strict=False)
        names = [name for j, width in pairs for name in indicator_names(schema, j, width)]
        for reduction in self.reductions:
            is_block = isinstance(reduction, Block)
            stem = f"{schema.name(reduction.weighed[0])} " if is_block else ""
            names += [f"{stem}component {i + 1}" for i in range(reduction.n_components)]
        return names


@dataclass(frozen=True, eq=False)
class Features(Storable):
    """Codes with indicators for their categories, and without their skewness and batch effects."""

    codes: Codes
    by_direction: bool  # whether each row's numbers are scaled to length 1
    unskew: Unskew | None = None
    adjustment: Adjustment | None = None

    @property
    def sources(self) -> Array:
        """The code that each feature comes from."""
        return sources(self.codes.widths)

    @property
    def kinds(self) -> Array:
        return self.codes.kinds[self.sources]

    def of_codes(self, codes: Array) -> Array:
        features = with_indicators(codes.astype(np.float64), self.codes.widths)
        if self.by_direction and (is_number := self.kinds == "number").any():
            numbers = slice(None) if is_number.all() else is_number
            features[:, numbers] = unit_rows(features[:, numbers])
        return features if self.unskew is None else self.unskew.apply(features)

    def apply(self, table: CodedTable) -> Array:
        features = self.of_codes(self.codes.apply(table))
        return features if self.adjustment is None else features - self.adjustment.of(table)

    @property
    def unskewed_columns(self) -> Array:
        """The columns of the table that are made more symmetric."""
        features = np.zeros(0, dtype=np.intp) if self.unskew is None else self.unskew.columns
        return self.codes.columns[self.sources[features]]
