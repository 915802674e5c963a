"""The null model: rows that are like a table's in all but its groups.

It is a Gaussian copula with the table's correlations. Its columns are skewed, rounded or censored
as the table's are, and its tails as heavy. If each row has the same total, it is Dirichlet's law.
"""

import numpy as np
from scipy.special import ndtr, ndtri, polygamma
from scipy.stats import rankdata

from skppmem._sample.cells import COARSE_TIE_PROBABILITY, tie_probability
from skppmem._sample.outliers import soft_clip
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array

# A column is censored if this share of its rows have its least value, or its greatest.
_CENSORED_SHARE = 0.05

# Rows are shares if their totals vary by less than this share of the table's spread.
_FIXED_TOTAL = 0.05

# The shapes of the log-normal laws that are tried for a column. The middle one is all but Gaussian.
_SKEWS = np.linspace(-2, 2, 41) + 1e-6

# The least sum of the parameters of Dirichlet's law.
_LEAST_PRECISION = 0.1

# The tails are measured only with so many rows for each column.
_ROWS_PER_COLUMN = 3

# Directions with less variance than this are left out of a Mahalanobis distance.
_LEAST_VARIANCE = 1e-6

# This is added to a squared distance, so that a row at the centre has a finite log.
_LEAST_SQUARE = 1e-3

# The copula's correlations are corrected so many times, each by a draw of so many rows.
_CORRECTIONS = 3
_CORRECTION_ROWS = 2000


def clipped_scores(X: Array) -> Array:
    """Return the columns of X (n, p) softly clipped, with mean 0 and variance 1."""
    return _standardized(soft_clip(_standardized(X)))


def draw_null_tables(X: Array, keeps_values: Array, n_draws: int) -> list[Array]:
    """Draw tables that have the shape and the correlations of X, and no groups.

    Parameters
    ----------
    X : ndarray of shape (n, p)
    keeps_values : ndarray of bool, of shape (p,)
        The columns whose own values are drawn, as those of a coarse or censored one always are.
        Any other follows the nearest log-normal law, which can be skewed but never flat or bimodal.
    n_draws : int

    Returns
    -------
    list of ndarray of shape (n, p)
        Their columns are like the `clipped_scores` of X.
    """
    rng = np.random.default_rng(0)
    if _are_shares(X):
        return _draw_dirichlet(X, n_draws, rng)
    return _draw_copula(clipped_scores(X), keeps_values, n_draws, rng)


def _are_shares(X: Array) -> bool:
    totals = X.sum(axis=1)
    is_total_fixed = totals.std() < _FIXED_TOTAL * np.sqrt(X.var(axis=0).sum())
    return bool(X.min() >= 0 and totals.min() > 0 and is_total_fixed)


def _draw_dirichlet(X: Array, n_draws: int, rng: np.random.Generator) -> list[Array]:
    """Fit Dirichlet's law by the method of moments, and draw from it."""
    shares = X / X.sum(axis=1, keepdims=True)
    means = shares.mean(axis=0)
    precision = (means * (1 - means)).sum() / shares.var(axis=0).sum() - 1
    precision = max(precision, _LEAST_PRECISION)
    return [clipped_scores(rng.dirichlet(precision * means, len(X))) for _ in range(n_draws)]


def _draw_copula(
    Z: Array, keeps_values: Array, n_draws: int, rng: np.random.Generator
) -> list[Array]:
    n_rows, n_columns = Z.shape
    ordered = np.sort(Z, axis=0)
    is_tied = _are_coarse_or_censored(ordered)
    margins = np.where(keeps_values | is_tied, ordered, _nearest_log_normals(ordered))
    tail_weight = _tail_weight(Z[:, ~is_tied])

    def with_margins(latent: Array) -> Array:
        """Give Gaussian rows (·, p) heavier tails, and then the values of the margins."""
        scales = np.exp(tail_weight * rng.standard_normal((len(latent), 1)) - tail_weight**2)
        latent = np.where(is_tied, latent, scales * latent)
        ranks = (ndtr(latent) * n_rows).astype(np.intp).clip(max=n_rows - 1)
        return np.take_along_axis(margins, ranks, axis=0)

    # Skewing and rounding weaken correlations, so the Gaussian's are raised by what they lose.
    target = _correlation(Z)
    correlation = target
    noise = rng.standard_normal((_CORRECTION_ROWS, n_columns))
    for _ in range(_CORRECTIONS):
        latent = noise @ _root(correlation)
        correlation = target + _correlation(latent) - _correlation(with_margins(latent))
    root = _root(correlation)
    return [with_margins(rng.standard_normal(Z.shape) @ root) for _ in range(n_draws)]


def _nearest_log_normals(ordered: Array) -> Array:
    """Return for each sorted column (n, p) the log-normal quantiles that correlate best with it."""
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    family = clipped_scores(np.expm1(normal[:, None] * _SKEWS) / _SKEWS)
    return family[:, (family.T @ ordered).argmax(axis=0)]


def _are_coarse_or_censored(ordered: Array) -> Array:
    """Mask the sorted columns (n, p) whose ties no smooth law could imitate."""
    ties = [tie_probability(np.unique(column, return_counts=True)[1]) for column in ordered.T]
    run = min(max(2, int(_CENSORED_SHARE * len(ordered))), len(ordered) - 1)
    is_censored = (ordered[0] == ordered[run]) | (ordered[-1] == ordered[-1 - run])
    return np.greater_equal(ties, COARSE_TIE_PROBABILITY) | is_censored


def _tail_weight(X: Array) -> float:
    """Return the deviation of the log of a factor that scales whole rows, as in Student's law."""
    if X.shape[1] < 2 or len(X) < _ROWS_PER_COLUMN * X.shape[1]:
        return 0.0
    scores = ndtri(rankdata(X, axis=0) / (len(X) + 1))
    variances, axes = np.linalg.eigh(np.cov(scores.T))
    free = variances > _LEAST_VARIANCE
    components = (scores - scores.mean(axis=0)) @ axes[:, free]
    mahalanobis_squares = components**2 @ (1 / variances[free])
    # For Gaussian rows these are chi-squared, and the variance of their log is a trigamma.
    gaussian_variance = polygamma(1, free.sum() / 2)
    excess = np.log(mahalanobis_squares + _LEAST_SQUARE).var() - gaussian_variance
    return float(np.sqrt(max(excess, 0)) / 2)


def _root(correlation: Array) -> Array:
    """Return the matrix (p, p) that gives independent noise these correlations, or the nearest."""
    variances, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    return root / np.linalg.norm(root, axis=0)


def _correlation(X: Array) -> Array:
    Z = _standardized(X)
    return Z.T @ Z / len(Z)


def _standardized(X: Array) -> Array:
    return (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), TINY)
