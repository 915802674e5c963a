"""Whether the rows are more clustered than one cloud can be.

One cloud is a Gaussian that may have heavy tails, and whose columns may be skewed or rounded; or,
where each row has the same total, shares from Dirichlet's law; or, where no column is seen to
depend on another, the table's own columns shuffled. Such clouds are drawn with the table's own
covariance, and k-means runs on each and on the table.
"""

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, polygamma
from scipy.stats import rankdata

from skppmem._gaussians import Gaussians
from skppmem._sample.cells import COARSE, agreement
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import canonical_columns, even_draws
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding._table import CodedTable
from skppmem.pursuit._space import Space, soft_clip

# A dip among d directions rules out one cloud if its significance is above 2.5 + log(d) / 2.
_DIP = 2.5

# Evidence against one cloud is 1 where it is just significant, and beyond doubt from this on.
CONVINCING = 1.5

# The test takes at most this many rows, columns and principal components.
_ROWS = 1000
_COLUMNS = 100
_COMPONENTS = 8

# Real clouds are never exactly of the kind that is drawn. So more rows than this add no power.
_TRUSTED_ROWS = 250

# The counts of k-means, each with the standard errors by which the table must beat the clouds.
# Two groups that overlap look much like a Gaussian, so they get the benefit of the doubt, at 10%.
_BARS = {2: 1.28, 3: 3.0, 6: 3.0}

# k-means cuts across the longest direction only, so two groups are also sought in all directions
# of the first two components.
_PLANE_BAR = 1.8

# Shares and shuffled columns are just as one cloud would be, so there is no doubt to benefit from.
_EXACT_BAR = 4.0

# Clouds are drawn until they have this many rows in all, within these limits on their number.
_DRAWN_ROWS = 16_000
_DRAWS = (12, 80)

# Columns count as dependent at this level of a test.
_DEPENDENCE_LEVEL = 1e-4


def evidence_of_groups(
    space: Space, n_gradients: int, dip: float, encoding: Encoding, table: CodedTable
) -> float:
    """Return the evidence against one cluster in the rows of ``space``, which ``table`` has too.

    ``dip`` is the significance of the clearest dip in their density. The last ``n_gradients``
    directions are no evidence.
    """
    codes = encoding.features.codes
    is_used, is_related = _used_and_related(encoding)
    are_items = codes.has_many_flags or (codes.widths[is_used] == 1).all()
    is_graded = (codes.kinds != "category") | ((codes.widths == 1) & are_items)
    if encoding.decisions.scaling == "standard" and not codes.reductions and not n_gradients:
        rows = Rows(codes.apply(table)[:, is_related & is_graded].astype(float), space.weights)
        rows = Rows(rows.X[:, canonical_columns(rows)], rows.weights)
    else:
        rest = space.project(np.eye(space.X.shape[1])[:, : -n_gradients or None])
        rows = Rows(rest.project(rest.axes[:, :_COMPONENTS]).X, space.weights)

    # Unrelated categories and scales have gaps between all their steps, and yet no groups.
    are_scales = encoding.output.is_scale.all() and rows.n_features > 1
    evidence = 0.0
    if is_related.any() and (not are_scales or _are_dependent(_drawn(rows))):
        evidence = dip / (_DIP + np.log(space.leading.X.shape[1]) / 2)
    if is_used.sum() > 1 and (is_related & ~is_graded).any():
        evidence = max(evidence, CONVINCING)  # levels that go with other columns are groups
    return float(evidence if evidence >= CONVINCING else max(evidence, excess_tightness(rows)))


def _used_and_related(encoding: Encoding) -> tuple[Array, Array]:
    """Mask the coded columns that are clustered on, and those not known to be unrelated."""
    codes, decisions = encoding.features.codes, encoding.decisions
    is_used = np.zeros(len(codes.kinds), dtype=bool)
    is_used[encoding.features.sources[encoding.kept]] = True
    # The components of reduced columns come last, and stand or fall together.
    are_all_unrelated = np.isin(np.flatnonzero(decisions.weights), decisions.unrelated).all()
    is_unrelated = np.full(len(is_used), are_all_unrelated)
    is_unrelated[: len(codes.columns)] = np.isin(codes.columns, decisions.unrelated)
    return is_used, is_used & ~is_unrelated


def _drawn(rows: Rows) -> Array:
    """Return the rows and columns that the test takes, with no missing value."""
    X = rows.X[even_draws(rows.weights, _ROWS)]
    X = X[:, varying_columns(X)]
    return _filled(
        X[:, np.unique(np.linspace(0, X.shape[1] - 1, _COLUMNS).astype(int))] if X.size else X
    )


def excess_tightness(rows: Rows) -> float:
    """Return how much better k-means fits the rows than it fits clouds; 1 is significant."""
    X = _drawn(rows)
    if X.shape[1] < 2:
        return 0.0
    rng, bars = np.random.default_rng(0), [_EXACT_BAR]
    Z = _scaled(X)
    own, spreads = _components(Z)
    n_draws = int(np.clip(_DRAWN_ROWS / len(X), *_DRAWS))
    if _are_shares(X):
        shares = X / X.sum(axis=1, keepdims=True)
        means = shares.mean(axis=0)
        total = max((means * (1 - means)).sum() / shares.var(axis=0).sum() - 1, 0.1)
        clouds = [_scaled(rng.dirichlet(total * means, len(X))) for _ in range(n_draws)]
    elif _are_dependent(X):
        clouds, bars = _copulas(X, Z, n_draws, rng), [*_BARS.values(), _PLANE_BAR]
    else:
        clouds = [rng.permuted(Z, axis=0) for _ in range(n_draws)]
    stack = np.stack([own, *(_components(cloud)[0] for cloud in clouds)])
    scaled = (stack * spreads).astype(np.float32)
    found = np.array([*(_tightness(scaled, count) for count in _BARS), _flatness(stack)])
    errors = found[:, 1:].std(axis=1, ddof=1) * np.sqrt(max(len(X) / _TRUSTED_ROWS, 1))
    excess = (found[:, 0] - found[:, 1:].mean(axis=1)) / np.maximum(errors, 1e-3)
    return float((excess / bars).max())


def _scaled(X: Array) -> Array:
    Z = soft_clip((X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-300))
    return (Z - Z.mean(axis=0)) / np.maximum(Z.std(axis=0), 1e-300)


def _are_shares(X: Array) -> bool:
    totals = X.sum(axis=1)
    return bool(
        X.min() >= 0 and totals.min() > 0 and totals.std() < 0.05 * np.sqrt(X.var(axis=0).sum())
    )


def _filled(X: Array) -> Array:
    """Fill missing values as one Gaussian would, which makes no clusters."""
    rows = Rows(X, np.ones(len(X)))
    if not rows.has_missing:
        return X
    Z, unit = rows.standardized(), np.sqrt(rows.variances)
    correlation = Z.T @ Z / len(Z)
    np.fill_diagonal(correlation, 1.01)
    gaussian = Gaussians(np.ones(1), np.zeros((1, len(unit))), correlation[None])
    return np.where(np.isnan(X), gaussian.impute((X - rows.mean) / unit) * unit + rows.mean, X)


def _are_dependent(X: Array) -> bool:
    """Test whether the columns depend on each other, in their ranks or in their ranks' squares."""
    ones = np.ones(len(X))
    ranks = Rows(rankdata(X, axis=0), ones).standardized()
    squares = (ranks**2 - (ranks**3).mean(axis=0) * ranks).round(9)
    scores = np.hstack([ranks, Rows(squares, ones).standardized()])
    column, varies = np.tile(np.arange(X.shape[1]), 2), np.count_nonzero(scores, axis=0) > 0
    pairs = (column[:, None] < column) & varies & varies[:, None]
    statistic = ((scores.T @ scores)[pairs] ** 2).sum() / len(X)
    return bool(pairs.any() and statistic > chdtri(pairs.sum(), _DEPENDENCE_LEVEL))


def _margins(X: Array, Z: Array) -> tuple[Array, Array]:
    """Return sorted values for each column, and the mask of the smooth ones.

    A coarse or censored column keeps its own values. A smooth one gets the nearest log-normal or
    Gaussian ones, which can be skewed but never flat or bimodal.
    """
    margins, normal = np.sort(Z, axis=0), ndtri((np.arange(len(X)) + 0.5) / len(X))
    skews = np.linspace(-2, 2, 41) + 1e-6
    family = _scaled(np.expm1(normal[:, None] * skews) / skews)
    nearest = family[:, (family.T @ margins).argmax(axis=0)]
    agreements = [agreement(np.unique(column, return_counts=True)[1]) for column in X.T]
    end = min(max(2, len(X) // 20), len(X) - 1)
    censored = (margins[0] == margins[end]) | (margins[-1] == margins[-1 - end])
    smooth = np.less(agreements, COARSE) & ~censored
    return np.where(smooth, nearest, margins), smooth


def _tail_weight(X: Array) -> float:
    """Return the deviation of the log of a factor that scales whole rows, as in Student's law."""
    if X.shape[1] < 2 or len(X) < 3 * X.shape[1]:
        return 0.0
    scores = ndtri(rankdata(X, axis=0) / (len(X) + 1))
    variances, axes = np.linalg.eigh(np.cov(scores.T))
    free = variances > 1e-6
    squares = ((scores - scores.mean(axis=0)) @ axes[:, free]) ** 2 @ (1 / variances[free])
    excess = np.log(squares + 1e-3).var() - polygamma(1, free.sum() / 2)
    return float(np.sqrt(max(excess, 0)) / 2)


def _copulas(X: Array, Z: Array, n_draws: int, rng: np.random.Generator) -> list[Array]:
    (margins, smooth), target = _margins(X, Z), Z.T @ Z / len(Z)
    tails = _tail_weight(X[:, smooth])

    def root(correlation: Array) -> Array:
        variances, axes = np.linalg.eigh(correlation)
        factor = axes * np.sqrt(variances.clip(0)) @ axes.T
        return factor / np.linalg.norm(factor, axis=0)

    def draw(latent: Array) -> Array:
        scales = np.exp(tails * rng.standard_normal((len(latent), 1)) - tails**2)
        places = ndtr(np.where(smooth, scales * latent, latent)) * len(X)
        return np.take_along_axis(margins, places.astype(np.intp).clip(max=len(X) - 1), axis=0)

    # Skewing and rounding weaken correlations, so the Gaussian's are raised by what they lose.
    correlation, noise = target, rng.standard_normal((2000, X.shape[1]))
    for _ in range(3):
        latent = noise @ root(correlation)
        before, after = (_scaled_products(each) for each in (latent, draw(latent)))
        correlation = target + before - after
    factor = root(correlation)
    return [draw(rng.standard_normal(X.shape) @ factor) for _ in range(n_draws)]


def _scaled_products(X: Array) -> Array:
    Z = (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-300)
    return Z.T @ Z / len(Z)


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
