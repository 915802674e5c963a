"""Which modes the rows support.

Gaussians tile a ring or a flat region with ripples, so the mixture's own valleys prove little.
Instead, the rows of two neighbouring clusters are counted in equal windows along the line between
them. With a rows at the lower of the two peaks, and b at the emptiest place between, the dip's
significance is √2 (√a - √b): about a standard normal deviate if the density is flat there.
The two clusters with the least significant dip merge, and so on, which gives a tree.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws
from skppmem._utils.typing import Array

# The windows stand at these places along the line.
_PLACES = np.linspace(0, 1, 13)

# A window is Gaussian. Along the line its spread is this many standard deviations of the two
# components, or the distance between places if that is more; across, it is this many for each
# other dimension.
_WIDTH_ALONG = 0.35
_WIDTH_ACROSS = 2.0

# A window's exponent is cut here, since smaller weights would be slow to compute with.
_LARGEST_EXPONENT = 100

# Of pairs without any dip, the nearest merges first: this share of the distance, within these
# limits, is added to a significance.
_TIE_BREAK = 1e-6
_DISTANCE_RANGE = (1e-12, 100)

# Each mode is compared with this many of the nearest others.
_NEIGHBOURS = 4

# A mode is off the line between two others if the way through it is this much longer.
_DETOUR = 1.2

# Rows of each mode that are counted, and the most dimensions in which they are.
_ROWS_PER_MODE = 2000
_MOST_DIMENSIONS = 10

# The means do not differ along a direction with less than this share of the largest variance.
_NEGLIGIBLE_VARIANCE = 1e-9


class MergeTree(NamedTuple):
    """The M - 1 mergers of M modes, the least significant first.

    A fitted clusterer stores these fields by their names.
    """

    merged: Array  # the mode that ends
    into: Array  # the higher mode that takes its rows
    levels: Array  # the significance at which it does, or that of an earlier merger if higher
    sizes: Array  # (M,), the weight of each mode's own rows
    last: float = 0.0  # the last merger's own significance, the only one that counts all the rows

    def significance(self) -> Array:
        """Return the level (M,) at which each mode ends; the highest gets the limit √(2n)."""
        limit = max(np.sqrt(2 * self.sizes.sum()), self.levels.max(initial=0))
        significance = np.full(len(self.sizes), limit)
        significance[self.merged] = self.levels
        return significance

    def cut(self, least_significance: float, most_clusters: int | None) -> Array:
        """Return the mode (M,) that each mode has merged into."""
        n_modes = len(self.sizes)
        n_mergers = int(np.count_nonzero(self.levels < least_significance))
        if most_clusters is not None:
            n_mergers = max(n_mergers, n_modes - most_clusters)
        summits = np.arange(n_modes)
        for merged, into in zip(self.merged[:n_mergers], self.into[:n_mergers], strict=True):
            summits[summits == merged] = into
        return summits


def nearby_pairs(distances: Array, n_neighbours: int) -> tuple[Array, Array]:
    """Return the pairs i < j of near neighbours, and as many more as connect all the points."""
    # SciPy takes a distance of 0 for no link, so 1 is added to all.
    is_linked = minimum_spanning_tree(distances + 1).toarray() > 0
    nearest = np.argsort(distances, axis=1)[:, : n_neighbours + 1]
    np.put_along_axis(is_linked, nearest, True, axis=1)
    first, second = np.triu(is_linked | is_linked.T, 1).nonzero()
    return first, second


def merge_tree(
    mixture: Gaussians, modes: Array, component_modes: Array, rows: Rows, row_modes: Array
) -> MergeTree:
    """Build the tree of the ``modes`` (M, d), given the mode of each component and of each row."""
    merged: list[int] = []
    into: list[int] = []
    significances: list[float] = []
    if len(modes) > 1:
        heights = mixture.log_density(modes)
        dips = _Dips(mixture, modes, component_modes, rows, row_modes)
        queue = [(dips.significance(*pair), pair) for pair in dips.neighbours()]
        heapq.heapify(queue)
        while queue:
            _, pair = heapq.heappop(queue)
            lower, higher = sorted(dips.summits_of(*pair), key=lambda mode: heights[mode])
            if lower == higher:
                continue
            significance = dips.significance(*pair)  # which earlier mergers may have raised
            if queue and significance > queue[0][0]:
                heapq.heappush(queue, (significance, pair))
                continue
            dips.merge(lower, higher)
            merged.append(lower)
            into.append(higher)
            significances.append(significance)
    return MergeTree(
        merged=np.array(merged, dtype=np.intp),
        into=np.array(into, dtype=np.intp),
        levels=np.maximum.accumulate(np.array(significances, dtype=float)),
        sizes=np.bincount(row_modes, rows.weights, minlength=len(modes)),
        last=significances[-1] if significances else 0.0,
    )


class _Dips:
    """Counts rows between landmarks: the modes, and the means, which carry a line round a bend."""

    def __init__(
        self, mixture: Gaussians, modes: Array, component_modes: Array, rows: Rows, row_modes: Array
    ) -> None:
        basis = _discriminant_directions(mixture)
        n_modes = len(modes)
        self.summits = np.arange(n_modes)  # the highest mode of each mode's present cluster

        # The landmarks
        self.landmark_modes = np.concatenate([np.arange(n_modes), component_modes])
        self.places = np.concatenate([modes, mixture.means]) @ basis
        at_means = mixture.project(basis).precisions
        at_modes = np.tensordot(mixture.responsibilities(modes), at_means, axes=1)
        self.precisions = np.concatenate([at_modes, at_means])

        # The rows
        index, self.weights, self.draw_weights = _rows_to_count(rows.weights, row_modes, n_modes)
        self.X = rows.X[index] @ basis
        self.row_modes = row_modes[index]

    def merge(self, lower: int, higher: int) -> None:
        self.summits[self.summits == lower] = higher

    def summits_of(self, first: int, second: int) -> list[int]:
        """Return the highest modes of two landmarks' present clusters."""
        return [int(self.summits[self.landmark_modes[landmark]]) for landmark in (first, second)]

    def neighbours(self) -> list[tuple[int, int]]:
        """Return the nearest two landmarks of each pair of neighbouring modes.

        Two modes are no neighbours if a third is nearer to both, but off the line between them.
        The windows are wide, so its rows would fill a dip that is really there.
        """
        modes = self.landmark_modes
        squares = self._squared_distances()
        mode_squares = np.full((len(self.summits), len(self.summits)), np.inf)
        np.minimum.at(mode_squares, (modes[:, None], modes), squares)
        distances = np.sqrt(mode_squares)

        pairs = []
        for one, other in zip(*nearby_pairs(mode_squares, _NEIGHBOURS), strict=True):
            direct = distances[one, other]
            is_nearer = np.maximum(distances[one], distances[other]) < direct
            is_off_line = distances[one] + distances[other] > _DETOUR * direct
            if not (is_nearer & is_off_line).any():
                joins_them = (modes == one)[:, None] & (modes == other)
                nearest = np.where(joins_them, squares, np.inf).argmin()
                pairs.append(divmod(int(nearest), len(squares)))
        return pairs

    def _squared_distances(self) -> Array:
        """Return δᵀ (Σ_i + Σ_j)⁻¹ δ for the offset δ between each two landmarks."""
        covariances = np.linalg.inv(self.precisions)
        squares = []
        for place, covariance in zip(self.places, covariances, strict=True):
            offsets = self.places - place
            solved = np.linalg.solve(covariances + covariance, offsets[:, :, None])[:, :, 0]
            squares.append((offsets * solved).sum(axis=1))
        return np.array(squares)

    def significance(self, first: int, second: int) -> float:
        """Return that of the deepest dip between two landmarks, among their clusters' rows."""
        summits = self.summits_of(first, second)
        offset = self.places[second] - self.places[first]
        precision = (self.precisions[first] + self.precisions[second]) / 2
        window, distance = _window(offset, precision)

        # Rows are counted along the line, and at the two summits.
        on_line = self.places[first] + _PLACES[:, None] * offset
        centers = np.concatenate([on_line, self.places[summits]])
        clusters = self.summits[self.row_modes]
        is_counted = (clusters == summits[0]) | (clusters == summits[1])
        squares = cdist(centers @ window, self.X[is_counted] @ window, "sqeuclidean")
        kernel = np.exp(-np.minimum(squares / 2, _LARGEST_EXPONENT))
        counts = kernel @ self.weights[is_counted]
        count_variances = kernel**2 @ (self.weights * self.draw_weights)[is_counted]
        dispersion = count_variances.sum() / counts.sum()

        line_counts = counts[:-2]
        at_first_summit, at_second_summit = counts[-2:]
        peak_before = np.maximum(np.maximum.accumulate(line_counts), at_first_summit)
        peak_after = np.maximum(np.maximum.accumulate(line_counts[::-1])[::-1], at_second_summit)
        depth = (np.sqrt(np.minimum(peak_before, peak_after)) - np.sqrt(line_counts)).max()
        tie_break = _TIE_BREAK * min(distance, _DISTANCE_RANGE[1])
        return float(depth * np.sqrt(2 / dispersion) + tie_break)


def _window(offset: Array, precision: Array) -> tuple[Array, float]:
    """Return the matrix (d, d) that makes a window on a line spherical, and the line's length.

    The line spans an ``offset`` (d,), and is measured by a ``precision`` (d, d).
    """
    d = len(offset)
    whitener = np.linalg.cholesky(precision)
    whitened = offset @ whitener
    length = max(float(np.linalg.norm(whitened)), _DISTANCE_RANGE[0])
    along = np.outer(whitened, whitened) / length**2
    across = np.eye(d) - along
    width_along = max(_WIDTH_ALONG, length * _PLACES[1])
    width_across = _WIDTH_ACROSS * np.sqrt(max(d - 1, 1))
    return whitener @ (along / width_along + across / width_across), length


def _rows_to_count(weights: Array, row_modes: Array, n_modes: int) -> tuple[Array, Array, Array]:
    """Thin out the rows of large modes.

    Returns the rows' indices, their weights, and how many observations each has been drawn for.
    """
    indices = []
    thinned_weights = []
    draw_weights = []
    for mode in range(n_modes):
        members = np.flatnonzero(row_modes == mode)
        member_weights = weights[members]
        draw_weight = 1.0
        if len(members) > _ROWS_PER_MODE:
            members = members[even_draws(member_weights, _ROWS_PER_MODE)]
            draw_weight = member_weights.sum() / _ROWS_PER_MODE
            member_weights = np.full(len(members), draw_weight)
        indices.append(members)
        thinned_weights.append(member_weights)
        draw_weights.append(np.full(len(members), max(draw_weight, 1.0)))
    return np.concatenate(indices), np.concatenate(thinned_weights), np.concatenate(draw_weights)


def _discriminant_directions(mixture: Gaussians) -> Array:
    """Return a basis (d, k) of all directions, or of those in which the means differ most."""
    d = mixture.means.shape[1]
    if d <= _MOST_DIMENSIONS:
        return np.eye(d)
    offsets = mixture.means - mixture.center
    pooled = np.tensordot(mixture.weights, mixture.covariances, axes=1)
    slopes = offsets / pooled if mixture.is_diagonal else np.linalg.solve(pooled, offsets.T).T
    variances, combinations = np.linalg.eigh(slopes @ offsets.T)
    leading = np.flatnonzero(variances > _NEGLIGIBLE_VARIANCE * variances[-1])[-_MOST_DIMENSIONS:]
    return slopes.T @ combinations[:, leading] / np.sqrt(variances[leading])
