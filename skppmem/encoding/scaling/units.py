"""What each feature is divided by, so that numbers, categories and texts are comparable."""

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.numerics import nonzero_or_one
from skppmem._utils.typing import Array
from skppmem.encoding._features import FeatureMap
from skppmem.encoding.columns.categories import gini_impurity

# Beside more numbers than this that keep their own unit, any other column counts as much as this
# fraction of them all together.
_MOST_NUMBERS_COMPARED = 10


def is_standardized(feature_map: FeatureMap, scaling: str) -> Array:
    """Mask (f,) the features that get variance 1."""
    kinds = ["date", "number"] if scaling == "standard" else ["date"]
    return np.isin(feature_map.feature_kinds, kinds)


def feature_units(feature_map: FeatureMap, features: Rows, scaling: str) -> Array:
    """Return the unit (f,) of each of the ``features`` (m, f)."""
    variances = features.variances
    sources = feature_map.sources
    gets_variance_1 = is_standardized(feature_map, scaling)
    units = np.where(gets_variance_1, np.sqrt(variances), 1.0)

    # A category that is only one feature gets the variance that all its indicators would have.
    is_whole_category = feature_map.n_indicators[sources] == 1
    for j in np.flatnonzero(is_whole_category & (variances > 0)):
        units[j] = np.sqrt(variances[j] / gini_impurity(features.X[:, j], features.weights))

    # The leading component of a text, or of a block of categories, gets variance 1.
    is_in_block = feature_map.is_in_block[sources]
    groups = feature_map.groups[sources]
    for group in np.unique(groups[is_in_block]):
        units[groups == group] = np.sqrt(variances[groups == group].max())

    # Where numbers keep their own unit, the other features are brought to their size.
    is_number = np.isin(feature_map.feature_kinds, ["number", "component"])
    keeps_unit = is_number & ~gets_variance_1 & ~is_in_block
    kept_variance = variances[keeps_unit].sum()
    if kept_variance:
        typical_variance = kept_variance / min(keeps_unit.sum(), _MOST_NUMBERS_COMPARED)
        units[~keeps_unit] /= np.sqrt(typical_variance)
    return nonzero_or_one(units)
