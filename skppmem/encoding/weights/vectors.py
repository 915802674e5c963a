"""Beside other columns, a vector counts as one block: its leading component has variance 1.

Otherwise the hundreds of entries of an embedding would drown all that the other columns say.
"""

import numpy as np

from skppmem._sample.axes import principal_axes
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.encoding._features import FeatureMap


def vector_factors(feature_map: FeatureMap, scaled: Rows, weights: Array) -> Array:
    """Return by how much (v,) to shrink each variable.

    ``scaled`` (m, f) has the standardised features, and ``weights`` (v,) those of the variables.
    """
    schema = feature_map.schema
    factors = np.ones(len(weights))
    no_column = [-1] * len(feature_map.reductions)
    owners = feature_map.per_variable(schema.owners[feature_map.columns], no_column)
    for j, spec in schema.specs.items():
        is_entry = owners == j
        if spec.kind != "vector" or not is_entry.any() or not weights[~is_entry].any():
            continue
        entries = np.nan_to_num(scaled.X[:, is_entry[feature_map.sources]])
        _, deviations = principal_axes(entries * np.sqrt(scaled.weights / scaled.total)[:, None], 1)
        factors[is_entry] = 1 / deviations.max(initial=1)
    return factors
