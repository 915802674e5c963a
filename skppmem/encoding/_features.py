"""The first half of an encoding: from a table's columns to features in their own units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding.columns.categories import (
    indicator_counts,
    indicator_names,
    indicator_sources,
    with_indicators,
)
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.blocks import BlockReduction, CategoryReduction, TextReduction
from skppmem.encoding.reduction.counts import CountReduction
from skppmem.encoding.reduction.svd import SVDReduction, unit_rows
from skppmem.encoding.scaling.batches import BatchEffects
from skppmem.encoding.scaling.skewness import PowerTransform

# With more two-level columns than this, none can take over, and each may be too weak to test.
_MANY_FLAGS = 50

Reduction: TypeAlias = SVDReduction | CountReduction | TextReduction | CategoryReduction


@dataclass(frozen=True, eq=False)
class FeatureMap(Storable):
    """Which of a table's columns are clustered on, and as which numbers.

    The v *variables* are some ``columns`` as they are, followed by the components of each of the
    ``reductions``. The f *features* are the variables with indicators in place of each category,
    and without their skewness and batch effects.
    """

    schema: Schema
    columns: Array
    reductions: tuple[Reduction, ...]
    by_direction: bool = False  # whether each row's numbers are scaled to length 1
    power_transform: PowerTransform | None = None
    batch_effects: BatchEffects | None = None

    def variables(self, table: ParsedTable) -> Array:
        """Return the variables (n, v), in which a category is still one column of codes."""
        plain = table.columns(self.columns)
        components = [reduction.apply(table) for reduction in self.reductions]
        return np.hstack([plain, *components]) if components else plain

    def expand(self, variables: Array) -> Array:
        """Turn variables (n, v) into features (n, f), which still have their batch effects."""
        features = with_indicators(variables.astype(np.float64), self.n_indicators)
        if self.by_direction:
            is_number = self.feature_kinds == "number"
            if is_number.all():
                features = unit_rows(features)
            elif is_number.any():
                features[:, is_number] = unit_rows(features[:, is_number])
        if self.power_transform is not None:
            features = self.power_transform.apply(features)
        return features

    def features(self, table: ParsedTable) -> Array:
        """Return the features (n, f), with NaN where they are missing."""
        features = self.expand(self.variables(table))
        if self.batch_effects is not None:
            features = features - self.batch_effects.on_rows(table)
        return features

    # What is known of the variables. Each array has shape (v,).

    @cached_property
    def variable_kinds(self) -> Array:
        """The kind of a variable's column, "ordered" for such a category, or "component"."""
        kinds = self.schema.kinds
        kinds[[j for j, spec in self.schema.specs.items() if spec.type == "ordered"]] = "ordered"
        n_components = sum(reduction.n_components for reduction in self.reductions)
        return np.array([*kinds[self.columns], *["component"] * n_components], dtype=str)

    @cached_property
    def n_indicators(self) -> Array:
        """How many indicators stand for a variable, or 0 for a number."""
        of_columns = indicator_counts(self.schema, self.columns)[self.columns]
        return self.per_variable(of_columns, [0] * len(self.reductions))

    def is_measured(self, scaling: str) -> Array:
        """Whether a variable is a number or a date whose size counts, and not only a direction."""
        return np.isin(self.variable_kinds, ["date"] if scaling == "cosine" else ["date", "number"])

    @property
    def groups(self) -> Array:
        """The first of the variables that get one weight together, as a text's components do."""
        return self.per_variable(np.arange(len(self.columns)), list(self.reduction_starts))

    @property
    def is_in_block(self) -> Array:
        """Whether a variable is a component of a text, or of categories."""
        are_blocks = [isinstance(reduction, BlockReduction) for reduction in self.reductions]
        return self.per_variable(False, are_blocks)

    @property
    def needs_support(self) -> Array:
        """Whether a variable is of a block that counts only as far as others predict it."""
        needs = [
            isinstance(each, BlockReduction) and each.needs_support for each in self.reductions
        ]
        return self.per_variable(False, needs)

    def per_variable(self, of_columns: Any, of_reductions: list[Any]) -> Array:
        """Give each variable the value of its column, or of its reduction."""
        of_columns = np.broadcast_to(of_columns, len(self.columns))
        sizes = [reduction.n_components for reduction in self.reductions]
        of_components = np.repeat(np.array(of_reductions, dtype=of_columns.dtype), sizes)
        return np.concatenate([of_columns, of_components])

    @cached_property
    def reduction_starts(self) -> Array:
        """The first variable of each reduction."""
        sizes = [reduction.n_components for reduction in self.reductions]
        return np.cumsum([len(self.columns), *sizes])[:-1]

    @property
    def has_many_flags(self) -> bool:
        return bool(np.count_nonzero(self.n_indicators == 1) > _MANY_FLAGS)

    def columns_behind(self, mask: Array) -> Array:
        """Return the table's columns that the variables in a mask (v,) come from."""
        columns = [self.columns[mask[: len(self.columns)]]]
        for reduction, start in zip(self.reductions, self.reduction_starts, strict=True):
            if mask[start : start + reduction.n_components].any():
                columns.append(reduction.columns)
        return np.concatenate(columns)

    # What is known of the features.

    @cached_property
    def sources(self) -> Array:
        """The variable (f,) that each feature comes from."""
        return indicator_sources(self.n_indicators)

    @cached_property
    def feature_kinds(self) -> Array:
        return self.variable_kinds[self.sources]

    @property
    def transformed_features(self) -> Array:
        """The positions of the features that are made more symmetric."""
        if self.power_transform is None:
            return np.zeros(0, dtype=np.intp)
        return self.power_transform.columns

    @property
    def transformed_columns(self) -> Array:
        """The user's columns that those come from."""
        variables = self.sources[self.transformed_features]
        columns = self.columns[variables]
        return np.unique(self.schema.owners[columns])

    @property
    def adjusted_columns(self) -> list[int]:
        """The table's columns whose effect is removed from the features."""
        return [] if self.batch_effects is None else self.batch_effects.columns.tolist()

    @property
    def count_columns(self) -> Array | None:
        """The table's columns that are taken as counts, of which a row's total does not matter."""
        of_counts = (each.columns for each in self.reductions if isinstance(each, CountReduction))
        return next(of_counts, None)

    def names(self, column_names: list[Any] | None = None) -> list[str]:
        """Name the features after the table's columns, or after other ``column_names``."""
        schema = self.schema if column_names is None else replace(self.schema, names=column_names)
        names = []
        for j, n_indicators in zip(self.columns.tolist(), self.n_indicators, strict=False):
            names += indicator_names(schema, j, n_indicators)
        for reduction in self.reductions:
            prefix = ""
            if isinstance(reduction, BlockReduction):
                prefix = f"{schema.name(reduction.columns[0])} "
            names += [prefix + name for name in component_names(reduction.n_components)]
        return names


def component_names(count: int) -> list[str]:
    return [f"component {i + 1}" for i in range(count)]
