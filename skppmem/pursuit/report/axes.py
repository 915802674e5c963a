"""What the axes of the picture mean, in the user's columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from skppmem._utils.numerics import descending_order
from skppmem._utils.typing import Array
from skppmem.encoding.columns.schema import Schema
from skppmem.explain._means import ClusterMeans
from skppmem.explain._names import name_part
from skppmem.pursuit._result import FitResult

# Each end of an axis is described by up to so many columns. Their clusters' means must go with the
# axis at least this share as strongly as those of the strongest column.
_NAMES_PER_END = 3
_TELLING_SHARE = 0.25


def axis_ends(result: FitResult, centers: Array) -> tuple[list[str], list[str]]:
    """Name what rows have at the high and the low end of an axis, given the clusters' centres."""
    means = result.description.key_means
    if means is None or len(centers) == 1:
        return [], []
    proportions = result.proportions
    offsets = centers - proportions @ centers
    covariances = proportions * offsets @ means.effects
    at_high_end = _end_names(covariances, means, result.schema)
    at_low_end = _end_names(-covariances, means, result.schema)
    return at_high_end, at_low_end


def _end_names(covariances: Array, means: ClusterMeans, schema: Schema) -> list[str]:
    """Name the entries that go most with one end of an axis, given their covariances with it."""
    strengths = np.abs(covariances)
    names: dict[Any, str] = {}
    for entry in descending_order(strengths):
        column = int(means.columns[entry])
        level = int(means.levels[entry])
        spec = schema.spec(column)
        is_above = covariances[entry] > 0
        # A number is named at both ends, and a level or a word only where it is common.
        if strengths[entry] > _TELLING_SHARE * strengths.max() and (is_above or level < 0):
            identity = (column, level if spec.has_terms else None)
            names.setdefault(identity, name_part(schema.name(column), spec, level, is_above))
    return list(names.values())[:_NAMES_PER_END]
