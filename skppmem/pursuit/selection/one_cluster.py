"""Whether the encoded rows are more clustered than one cloud can be.

The evidence against one cloud is 1 where it is just significant. It comes from a dip in the
density, from a category that goes with other columns, or from k-means, if that fits the rows better
than it fits simulated clouds (Liu, Hayes, Nobel and Marron 2008).
"""

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import rankdata

from skppmem._gaussians import Gaussians
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_columns, even_draws
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.pursuit.selection.null_model import clipped_scores, draw_clouds
from skppmem.pursuit.space.space import Space

# A dip among d directions rules out one cloud if its significance is above 2.5 + log(d) / 2.
_DIP = 2.5

# Evidence against one cloud is beyond doubt from this on.
CONVINCING = 1.5

# The test takes at most this many rows, columns and principal components.
_ROWS = 1000
_COLUMNS = 100
_COMPONENTS = 8

# Real clouds are never exactly of the kind that is drawn. So more rows than this add no power.
_TRUSTED_ROWS = 250

# The counts of k-means, each with the standard errors by which the table must beat the clouds.
_BARS = {3: 3.0, 6: 3.0}

# Two groups that overlap look much like a Gaussian, so they get the benefit of the doubt, at 10%.
_HALVES_BAR = 1.28

# k-means cuts across the longest direction only, so two groups are also sought in all directions
# of the first two components.
_PLANE_BAR = 1.8

# Clouds are drawn until they have this many rows in all, within these limits on their number.
_DRAWN_ROWS = 16_000
_DRAWS = (12, 80)

# Columns count as dependent at this level of a test.
_DEPENDENCE_LEVEL = 1e-4


def evidence_of_dip(significance: float, space: Space) -> float:
    """Return the evidence in a dip, which is the less, the more directions were searched."""
    return float(significance / (_DIP + np.log(space.leading.X.shape[1]) / 2))


def evidence_of_groups(
    rows: Rows, encoding: Encoding, space: Space, n_gradients: int, dip: float
) -> float:
    """Return the evidence against one cluster.

    Parameters
    ----------
    rows : Rows of shape (m, p)
        The encoded rows, before they are scaled, completed or reduced to components.
    encoding : Encoding
        It tells what kind each encoded column is.
    space : Space
        The same rows as the vote sees them.
    n_gradients : int
        So many of the last directions of ``space`` are no evidence.
    dip : float
        The evidence in the clearest dip of the density.
    """
    output, decisions = encoding.columns, encoding.decisions
    if np.isin(np.flatnonzero(decisions.weights), decisions.unrelated).all():
        return 0.0  # there are only categories, and none says anything about another

    # A category that counts goes with other columns, so its levels are groups. The flags of a
    # questionnaire are different, since all of them may measure one smooth trait.
    are_all_flags = output.is_indicator.all() and len(set(output.groups)) == len(output.groups)
    are_items = are_all_flags or encoding.feature_map.has_many_flags
    if output.is_indicator.any() and not are_items:
        return max(dip, CONVINCING)

    # Unrelated scales have dips between all their steps, and yet no groups.
    if output.is_scale.all() and rows.n_features > 1 and not _are_dependent(_drawn(rows)[0]):
        dip = 0.0
    if dip >= CONVINCING:
        return dip
    if n_gradients:
        dip = 0.0  # since a mixture that cuts an even stretch in two leaves a shallow dip

    is_standard = decisions.scaling == "standard" and not encoding.feature_map.reductions
    if is_standard and not n_gradients:
        is_unskewed = np.isin(encoding.kept, encoding.feature_map.transformed_features)
        return max(dip, excess_tightness(rows, is_unskewed))
    rest = space.project(np.eye(space.X.shape[1])[:, : -n_gradients or None])
    components = Rows(rest.X @ rest.axes[:, :_COMPONENTS], space.weights)
    return max(dip, excess_tightness(components, np.zeros(components.n_features, dtype=bool)))


def excess_tightness(rows: Rows, is_unskewed: Array) -> float:
    """Return how much better k-means fits the rows (m, p) than it fits clouds; 1 is significant.

    ``is_unskewed`` (p,) masks the columns that were transformed, and so follow no simple law.
    """
    X, columns = _drawn(rows)
    if len(columns) < 2:
        return 0.0
    are_dependent = _are_dependent(X)
    n_draws = int(np.clip(_DRAWN_ROWS / len(X), *_DRAWS))
    # Independent columns may have any shapes without being groups, as even noise is.
    clouds = draw_clouds(X, is_unskewed[columns] | (not are_dependent), n_draws)

    components, spreads = _components(clipped_scores(X))
    whitened = np.stack([components, *(_components(cloud)[0] for cloud in clouds)])
    tables = (whitened * spreads).astype(np.float32)
    tests = [(_tightness(tables, count), bar) for count, bar in _BARS.items()]
    if are_dependent:  # as two groups would make them
        tests.append((_tightness(tables, 2), _HALVES_BAR))
        tests.append((_flatness(whitened), _PLANE_BAR))

    distrust = np.sqrt(max(len(X) / _TRUSTED_ROWS, 1))
    evidence = []
    for statistics, bar in tests:
        observed, simulated = statistics[0], statistics[1:]
        error = max(simulated.std(ddof=1) * distrust, 1e-3)
        evidence.append((observed - simulated.mean()) / error / bar)
    return float(max(evidence))


def _drawn(rows: Rows) -> tuple[Array, Array]:
    """Return the complete values that the test takes, and the positions of their columns."""
    X = rows.X[even_draws(rows.weights, _ROWS)]
    columns = canonical_columns(rows)
    columns = columns[varying_columns(X)[columns]]
    if len(columns) > _COLUMNS:
        columns = columns[np.linspace(0, len(columns) - 1, _COLUMNS).astype(np.intp)]
    return _filled(X[:, columns]), columns


def _filled(X: Array) -> Array:
    """Fill in the missing values of X (n, p) as one Gaussian would, which makes no clusters."""
    rows = Rows(X, np.ones(len(X)))
    if not rows.has_missing:
        return X
    Z = rows.standardized()
    correlation = Z.T @ Z / len(Z)
    np.fill_diagonal(correlation, 1.01)  # a little above 1, so that it is never singular
    gaussian = Gaussians(np.ones(1), np.zeros((1, Z.shape[1])), correlation[None])
    filled = gaussian.impute(np.where(np.isnan(X), np.nan, Z))
    return np.where(np.isnan(X), filled * np.sqrt(rows.variances) + rows.mean, X)


def _are_dependent(X: Array) -> bool:
    """Test whether the columns of X (n, p) are correlated, in their ranks or the ranks' squares.

    The pairs of columns are tested all together, and each also by itself.
    """
    if X.shape[1] < 2:
        return False
    ones = np.ones(len(X))
    ranks = Rows(rankdata(X, axis=0), ones).standardized()
    squares = (ranks**2 - (ranks**3).mean(axis=0) * ranks).round(9)  # uncorrelated with the ranks
    scores = np.hstack([ranks, Rows(squares, ones).standardized()])

    # Each pair of columns has four correlations, or fewer if a column has only two values.
    p = X.shape[1]
    pairs = np.triu_indices(p, 1)
    correlations = (scores.T @ scores / len(X)).reshape(2, p, 2, p)
    chi_squares = len(X) * (correlations**2).sum(axis=(0, 2))[pairs]
    n_scores = np.count_nonzero(scores.any(axis=0).reshape(2, p), axis=0)
    degrees_of_freedom = np.outer(n_scores, n_scores)[pairs]
    together = chi_squares.sum() > chdtri(degrees_of_freedom.sum(), _DEPENDENCE_LEVEL)
    alone = (chi_squares > chdtri(degrees_of_freedom, _DEPENDENCE_LEVEL / len(chi_squares))).any()
    return bool(together or alone)


def _components(Z: Array) -> tuple[Array, Array]:
    """Return the leading principal components with unit variance, and their deviations."""
    Z = Z - Z.mean(axis=0)
    variances, axes = np.linalg.eigh(Z.T @ Z / len(Z))
    spreads = np.sqrt(variances[: -_COMPONENTS - 1 : -1].clip(1e-12))
    return Z @ axes[:, : -_COMPONENTS - 1 : -1] / spreads, spreads


def _flatness(stack: Array) -> Array:
    """Return Geary's mean absolute deviation in the best direction of each table's first plane."""
    turns = np.pi * np.arange(24) / 24
    return (
        np.abs(stack[:, :, :2] @ np.array([np.cos(turns), np.sin(turns)])).mean(axis=1).max(axis=1)
    )


def _tightness(stack: Array, count: int) -> Array:
    """Return -log(1 - R²) of k-means for each table of the stack (N, n, d)."""
    turns = 2 * np.pi * np.arange(count) / count
    best = np.zeros(len(stack))
    for phase in 0, np.pi / count, None:
        means = np.zeros((len(stack), count, stack.shape[2]), dtype=stack.dtype)
        if phase is None:
            means[:, :, 0] = ndtri((np.arange(count) + 0.5) / count)
        else:
            means[:, :, 0], means[:, :, 1] = np.cos(turns + phase), np.sin(turns + phase)
        means *= stack.std(axis=1, keepdims=True)
        for _ in range(10):
            scores = means @ stack.swapaxes(1, 2) - (means**2).sum(axis=2, keepdims=True) / 2
            members = (scores == scores.max(axis=1, keepdims=True)).astype(stack.dtype)
            sizes = members.sum(axis=2, keepdims=True)
            means = members @ stack / np.maximum(sizes, 1)
        best = np.maximum(best, (sizes * means**2).sum(axis=(1, 2)))
    return -np.log(np.maximum(1 - best / (stack**2).sum(axis=(1, 2)).clip(1e-30), 1e-4))
