"""Whether the encoded rows have groups at all, or are one cluster.

The evidence of groups is 1 where it is just significant. It comes from a dip in the density, from a
category that goes with other columns, or from k-means, if that fits the rows better than it fits
tables from a null model (Liu, Hayes, Nobel and Marron 2008).
"""

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import rankdata

from skppmem._gaussians import Gaussians
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import Sample, canonical_columns, even_draws
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.candidates.dips import CLEAR_DIP
from skppmem.pursuit.selection.null_model import clipped_scores, draw_null_tables
from skppmem.pursuit.space.space import Space

# Evidence of groups is beyond doubt from this on.
CONVINCING = 1.5

# The test by k-means takes at most this many rows, columns and principal components.
_MOST_ROWS = 1000
_MOST_COLUMNS = 100
_MOST_COMPONENTS = 8

# Null tables are drawn until they have this many rows in all, within these limits on their number.
_DRAWN_ROWS = 16_000
_DRAW_RANGE = (12, 80)

# The counts of k-means, each with the standard errors by which the table must beat the null tables.
_CRITICAL_VALUES = {3: 3.0, 6: 3.0}

# Two groups that overlap look much like a Gaussian, so they get the benefit of the doubt, at 10%.
_CRITICAL_VALUE_OF_HALVES = 1.28

# k-means cuts across the longest direction only, so two groups are also sought in so many
# directions of the plane of the first two components.
_PLANE_DIRECTIONS = 24
_CRITICAL_VALUE_IN_PLANE = 1.8

# Real tables never follow the null model exactly. So more rows than this add no power, and no
# statistic's standard error counts as less than the second.
_TRUSTED_ROWS = 250
_LEAST_STANDARD_ERROR = 1e-3

_K_MEANS_STEPS = 10

# 1 - R² of k-means counts as at least this, since it is 0 for a few distinct rows.
_LEAST_UNEXPLAINED = 1e-4

# Floors for a component's variance and a table's sum of squares, both of which divide.
_LEAST_VARIANCE = 1e-12
_LEAST_SQUARES = 1e-30

# A correlation matrix has this on its diagonal, so that it is never singular.
_RAISED_DIAGONAL = 1.01

# Columns count as dependent at this level of a test.
_DEPENDENCE_LEVEL = 1e-4


def evidence_of_dip(significance: float, space: Space) -> float:
    """Return the evidence in a dip, which is the less, the more directions were searched."""
    critical_value = CLEAR_DIP + np.log(space.leading.n_directions) / 2
    return float(significance / critical_value)


def evidence_of_groups(
    table: EncodedTable, sample: Sample, space: Space, n_gradients: int, dip: float
) -> float:
    """Return the evidence against one cluster.

    Parameters
    ----------
    table : EncodedTable
    sample : Sample
    space : Space
        That sample as the vote sees it.
    n_gradients : int
        So many of the last directions of ``space`` are no evidence.
    dip : float
        The evidence in the clearest dip of the density.
    """
    if table.has_only_unrelated_columns:
        return 0.0

    # A category that counts goes with other columns, so its levels are groups. The items of a
    # questionnaire are different, since all of them may measure one smooth trait.
    if table.columns.is_indicator.any() and not table.has_items:
        return max(dip, CONVINCING)

    # Unrelated scales have dips between all their steps, and yet no groups.
    rows = table.unscaled_rows(sample)
    if table.columns.is_scale.all() and rows.n_features > 1:
        X, _ = _values_to_test(rows)
        if not _are_dependent(X):
            dip = 0.0
    if dip >= CONVINCING:
        return dip
    if n_gradients:
        dip = 0.0  # since a mixture that cuts a uniform variable in two leaves a shallow dip

    if table.has_standard_columns and not n_gradients:
        return max(dip, excess_tightness(rows, table.is_transformed))
    d = space.n_directions
    rest = space.project(np.eye(d)[:, : d - n_gradients])
    components = Rows(rest.X @ rest.axes[:, :_MOST_COMPONENTS], space.weights)
    return max(dip, excess_tightness(components, np.zeros(components.n_features, dtype=bool)))


def excess_tightness(rows: Rows, is_transformed: Array) -> float:
    """Return how much better k-means fits the rows (m, p) than null tables; 1 is significant.

    ``is_transformed`` (p,) masks the columns that were transformed, and so follow no simple law.
    """
    X, columns = _values_to_test(rows)
    if len(columns) < 2:
        return 0.0
    are_dependent = _are_dependent(X)
    n_draws = int(np.clip(_DRAWN_ROWS / len(X), *_DRAW_RANGE))
    # Independent columns may have any shapes without being groups, as uniform noise has.
    keeps_values = is_transformed[columns] | (not are_dependent)
    null_tables = draw_null_tables(X, keeps_values, n_draws)

    # The first table of the stack is the real one. All get the deviations of its components.
    components, deviations = _whitened_components(clipped_scores(X))
    whitened = np.stack([components, *(_whitened_components(each)[0] for each in null_tables)])
    stack = (whitened * deviations).astype(np.float32)
    tests = [(_tightness(stack, count), critical) for count, critical in _CRITICAL_VALUES.items()]
    if are_dependent:  # as two groups would make them
        tests.append((_tightness(stack, 2), _CRITICAL_VALUE_OF_HALVES))
        tests.append((_flatness(whitened), _CRITICAL_VALUE_IN_PLANE))

    inflation = np.sqrt(max(len(X) / _TRUSTED_ROWS, 1))
    evidence = []
    for statistics, critical_value in tests:
        observed = statistics[0]
        simulated = statistics[1:]
        standard_error = max(simulated.std(ddof=1) * inflation, _LEAST_STANDARD_ERROR)
        evidence.append((observed - simulated.mean()) / standard_error / critical_value)
    return float(max(evidence))


def _values_to_test(rows: Rows) -> tuple[Array, Array]:
    """Return the complete values that the test takes, and the positions of their columns."""
    X = rows.X[even_draws(rows.weights, _MOST_ROWS)]
    columns = canonical_columns(rows)
    columns = columns[varying_columns(X)[columns]]
    if len(columns) > _MOST_COLUMNS:
        columns = columns[np.linspace(0, len(columns) - 1, _MOST_COLUMNS).astype(np.intp)]
    return _filled(X[:, columns]), columns


def _filled(X: Array) -> Array:
    """Fill in the missing values of X (n, p) as one Gaussian would, which makes no clusters."""
    rows = Rows(X, np.ones(len(X)))
    if not rows.has_missing:
        return X
    Z = rows.standardized()
    correlation = Z.T @ Z / len(Z)
    np.fill_diagonal(correlation, _RAISED_DIAGONAL)
    gaussian = Gaussians(np.ones(1), np.zeros((1, Z.shape[1])), correlation[None])
    filled = gaussian.impute(np.where(np.isnan(X), np.nan, Z))
    return np.where(np.isnan(X), filled * np.sqrt(rows.variances) + rows.mean, X)


def _are_dependent(X: Array) -> bool:
    """Test whether the columns of X (n, p) are correlated, in their ranks or the ranks' squares.

    The pairs of columns are tested all together, and each also by itself.
    """
    n, p = X.shape
    if p < 2:
        return False
    ones = np.ones(n)
    ranks = Rows(rankdata(X, axis=0), ones).standardized()
    # These are uncorrelated with the ranks. Once rounded, they are constant for two values.
    squares = (ranks**2 - (ranks**3).mean(axis=0) * ranks).round(9)
    scores = np.hstack([ranks, Rows(squares, ones).standardized()])

    # Each pair of columns has four correlations, or fewer if a column has only two values.
    pairs = np.triu_indices(p, 1)
    correlations = (scores.T @ scores / n).reshape(2, p, 2, p)
    chi_squares = n * (correlations**2).sum(axis=(0, 2))[pairs]
    n_scores = np.count_nonzero(scores.any(axis=0).reshape(2, p), axis=0)
    degrees_of_freedom = np.outer(n_scores, n_scores)[pairs]
    together = chi_squares.sum() > chdtri(degrees_of_freedom.sum(), _DEPENDENCE_LEVEL)
    alone = (chi_squares > chdtri(degrees_of_freedom, _DEPENDENCE_LEVEL / len(chi_squares))).any()
    return bool(together or alone)


def _whitened_components(Z: Array) -> tuple[Array, Array]:
    """Return the leading principal components (n, d) with variance 1, and their deviations (d,)."""
    Z = Z - Z.mean(axis=0)
    variances, axes = np.linalg.eigh(Z.T @ Z / len(Z))
    deviations = np.sqrt(variances[::-1][:_MOST_COMPONENTS].clip(_LEAST_VARIANCE))
    return Z @ axes[:, ::-1][:, :_MOST_COMPONENTS] / deviations, deviations


def _flatness(stack: Array) -> Array:
    """Return Geary's (1935) ratio (N,) in the flattest direction of each table's first plane.

    It is the mean absolute deviation, since the tables (N, n, d) are whitened.
    """
    angles = np.pi * np.arange(_PLANE_DIRECTIONS) / _PLANE_DIRECTIONS
    projections = stack[:, :, :2] @ np.array([np.cos(angles), np.sin(angles)])
    return np.abs(projections).mean(axis=1).max(axis=1)


def _tightness(stack: Array, count: int) -> Array:
    """Return -log(1 - R²) of k-means for each centred table of a stack (N, n, d), shape (N,)."""
    between_squares = np.zeros(len(stack))
    for start in _k_means_starts(count, stack.shape[2]):
        means = start.astype(stack.dtype) * stack.std(axis=1, keepdims=True)
        for _ in range(_K_MEANS_STEPS):
            closeness = means @ stack.swapaxes(1, 2) - (means**2).sum(axis=2, keepdims=True) / 2
            members = (closeness == closeness.max(axis=1, keepdims=True)).astype(stack.dtype)
            sizes = members.sum(axis=2, keepdims=True)
            means = members @ stack / np.maximum(sizes, 1)
        between_squares = np.maximum(between_squares, (sizes * means**2).sum(axis=(1, 2)))
    total_squares = (stack**2).sum(axis=(1, 2)).clip(_LEAST_SQUARES)
    return -np.log(np.maximum(1 - between_squares / total_squares, _LEAST_UNEXPLAINED))


def _k_means_starts(count: int, d: int) -> Array:
    """Return three sets of means (3, count, d): two on a circle, and one along the first axis."""
    starts = np.zeros((3, count, d))
    angles = 2 * np.pi * np.arange(count) / count
    for start, turn in zip(starts[:2], (0, np.pi / count), strict=True):
        start[:, 0] = np.cos(angles + turn)
        start[:, 1] = np.sin(angles + turn)
    starts[2, :, 0] = ndtri((np.arange(count) + 0.5) / count)
    return starts
