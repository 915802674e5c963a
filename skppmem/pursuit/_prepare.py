"""From a table's numbers and level codes to rows of at most 50 comparable numbers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr

from skppmem._gaussians import FARTHEST
from skppmem._sample.axes import principal_axes
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows, second_moments
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.typing import Array
from skppmem.pursuit._filling import Filler, fill
from skppmem.pursuit.columns.categories import indicator_scale, owners, relevance, with_indicators
from skppmem.pursuit.columns.skewness import Unskew
from skppmem.pursuit.columns.ties import hidden_shares

# Wider tables go to this many principal components.
MOST_DIRECTIONS = 50

# A combination of standardised columns with less variance than this is constant but for rounding.
_FLAT = 1e-4

# Standardised numbers are softly clipped to 3 tanh(z / 3), so that tails decide no distance.
_CLIP = 3.0

# Columns are principal components if chance leaves so few so uncorrelated less often than this.
_UNCORRELATED = 1e-5
_SCORE_COLUMNS = range(4, 501)


def soft_clip(Z: Array) -> Array:
    return _CLIP * np.tanh(Z / _CLIP)


class Preparation(NamedTuple):
    """The fitted map. After ``columns`` and ``widths``, there is an entry for each indicator."""

    columns: Array  # those that are used, in canonical order
    widths: Array
    unskew: tuple[Any, ...]
    center: Array
    spread: Array
    clipped: Array  # mask
    offset: Array | float = 0.0
    factors: Array | float = 1.0
    filler: tuple[Any, ...] = ()  # the mixture that fills holes
    axes: Array | None = None  # None keeps the columns whose factor is not 0
    on_sphere: bool = False
    origin: Array | float = 0.0

    def scaled(self, codes: Array, clip: bool = True) -> Array:
        """Return the columns and indicators on one scale, with their holes."""
        Z = Unskew(*self.unskew).apply(with_indicators(codes.take(self.columns, 1), self.widths))
        Z = np.clip(Z, self.center - FARTHEST * self.spread, self.center + FARTHEST * self.spread)
        Z -= self.center
        Z /= self.spread
        if clip and self.clipped.any():
            Z = soft_clip(Z) if self.clipped.all() else np.where(self.clipped, soft_clip(Z), Z)
        Z -= self.offset
        Z *= self.factors
        return Z

    def reduced(self, Z: Array, keep_holes: bool = False) -> Array:
        """Take the principal components of `scaled` rows. MissingValues can be kept only without those."""
        stay = keep_holes and self.axes is None and not self.on_sphere
        if not stay and np.isnan(Z.min()):
            Z = Filler(*self.filler).expected(Z)
        Z = Z[:, np.flatnonzero(self.factors)] if self.axes is None else Z @ self.axes
        if self.on_sphere:
            Z /= np.maximum(np.linalg.norm(Z, axis=1, keepdims=True), 1e-100)
        return Z - self.origin

    def apply(self, codes: Array, clip: bool = True, keep_holes: bool = False) -> Array:
        return self.reduced(self.scaled(codes, clip), keep_holes)


class Prepared(NamedTuple):
    preparation: Preparation
    X: Array  # the prepared rows, with values drawn for their holes
    blur: Array  # the covariance that ties hide in them
    relevance: Array  # of each column


def prepare(rows: Rows, widths: Array, embedded: bool, are_scores: bool) -> Prepared:
    """Fit the map to rows in canonical order.

    Of rows that are ``embedded`` already, or have equal lengths in many columns, only the direction
    counts. Columns that ``are_scores`` on principal components keep their relative scales.
    """
    columns, weights, relevant = _canonical_columns(rows), rows.weights, np.zeros(len(widths))
    widths = widths[columns]
    wide = Rows(with_indicators(rows.X.take(columns, axis=1), widths), weights)
    fitted = _standardization(wide, columns, widths, embedded, bend=not are_scores)
    scaled = Rows(fitted.scaled(rows.X), weights)
    Z = scaled.X - scaled.mean
    relevant[columns] = relevance(np.nan_to_num(Z), weights, widths)
    # Where no column says anything about another, they can only count alike.
    factors = (relevant[columns] + (not relevant.any()))[owners(widths)]
    if are_scores:
        factors = factors * fitted.spread / fitted.spread.max()
    Z *= factors
    hidden = hidden_shares(wide) * scaled.variances * factors**2
    filler, Z = fill(Z, weights, hidden, MOST_DIRECTIONS)

    axes, blur = None, hidden[factors > 0]
    if (rank := _rank(wide.columns(factors > 0))) < len(blur):
        axes = principal_axes(Z * np.sqrt(weights)[:, None], rank)[0]
    blur = np.diag(blur) if axes is None else axes.T * hidden @ axes
    if fitted.on_sphere:
        blur /= np.average((Z if axes is None else Z @ axes) ** 2, 0, weights).sum()
    fitted = fitted._replace(offset=scaled.mean, factors=factors, filler=tuple(filler), axes=axes)
    return Prepared(fitted, fitted.reduced(Z), blur, relevant)


def _standardization(
    wide: Rows, columns: Array, widths: Array, embedded: bool, bend: bool
) -> Preparation:
    on_sphere = not widths.any() and (embedded or _have_equal_lengths(wide))
    own_width = widths[owners(widths)]
    is_number = (own_width == 0) & (not on_sphere)
    unskew = Unskew.of(wide, is_number & bend)
    bent = Rows(unskew.apply(wide.X), wide.weights)
    spread = np.where(is_number, np.sqrt(bent.variances), 1.0)
    for j in np.flatnonzero(own_width == 1):
        spread[j] = 1 / indicator_scale(Rows(wide.X[:, j, None], wide.weights))
    spread[spread == 0] = 1
    return Preparation(
        columns, widths, tuple(unskew), bent.mean, spread, is_number, on_sphere=on_sphere
    )


def _canonical_columns(rows: Rows) -> Array:
    """Return the columns that vary, in an order that does not depend on the user's."""
    varying = np.flatnonzero(varying_columns(rows.X))
    keys = np.cos(np.arange(len(rows)) ** 1.5) @ rows.standardized()
    return varying[np.argsort(keys[varying].round(7), kind="stable")]


def _rank(rows: Rows) -> int:
    """Count the directions to keep. Bending the columns would turn a total of others into a
    thin, curved sheet, so those are counted before."""
    if rows.n_features > 2 * MOST_DIRECTIONS:
        return MOST_DIRECTIONS
    Z = rows.standardized()[~np.isnan(rows.X).any(axis=1)]
    if len(Z) <= rows.n_features:
        return min(rows.n_features, MOST_DIRECTIONS)
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(Z.T)))
    return int(np.clip(np.count_nonzero(variances > _FLAT), 1, MOST_DIRECTIONS))


def are_principal_scores(rows: Rows) -> bool:
    """Tell whether the columns correlate far less than independent ones would.

    Standardising those would erase the very spreads by which their groups stand out.
    """
    p = rows.n_features
    if p not in _SCORE_COLUMNS or rows.has_missing or not rows.variances.all():
        return False
    if any(len(np.unique(column)) < min(len(rows) / 2, 50) for column in rows.X[:2000].T):
        return False  # a balanced design is uncorrelated too
    blocks = row_blocks(len(rows), p, LONG_BLOCK)
    products = sum(second_moments(rows.standardized(each), rows.weights[each]) for each in blocks)
    squares = (np.triu(products / rows.total, 1) ** 2).sum()
    return bool(chdtr(p * (p - 1) / 2, len(rows) * squares) < _UNCORRELATED)


def _have_equal_lengths(rows: Rows) -> bool:
    """Tell whether these are vectors from an embedding, of which only the direction counts."""
    squares = (rows.X**2).sum(axis=1)
    squares = squares[~np.isnan(squares)]
    if rows.n_features <= MOST_DIRECTIONS or len(squares) < 2:
        return False
    return bool(squares.std() < 0.01 * rows.variances.sum())
