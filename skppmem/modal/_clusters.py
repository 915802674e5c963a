"""Which cluster each mode belongs to, and with it each sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtri, gammaln

from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem._utils.numerics import descending_order
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.typing import Array
from skppmem.modal._ascent import Climb, Limits, climb, trail_bounds
from skppmem.modal._em_step import StandardizedDensity
from skppmem.modal._modes import are_same_mode, find_modes
from skppmem.modal._prominence import Passes
from skppmem.modal._significance import MergeTree, merge_tree

NOISE = -1

Paths: TypeAlias = list[Array] | None


class ModeMap(NamedTuple):
    """The M modes that the training samples reached, and what became of them.

    A fitted clusterer stores these fields by their names.
    """

    peaks: Array  # (d, M), the modes in standardised coordinates
    peak_labels: Array  # (M,), a cluster or NOISE
    component_labels: Array  # (K,), the cluster that each component's mean joins highest up
    signal: Array  # (K,), the mask of the components that are behind no mode of noise
    cluster_peaks: Array  # (n_clusters,), the mode that stands for each cluster


class Ascent(NamedTuple):
    """The outcome for some samples."""

    labels: Array
    climbs: list[tuple[Array, Climb]]  # rows and their climb; a later one overrides an earlier

    @property
    def n_iter(self) -> int:
        return max(int(climb.n_steps.max()) for _, climb in self.climbs)

    @property
    def n_unfinished(self) -> int:
        return max(int(np.count_nonzero(~climb.has_arrived)) for _, climb in self.climbs)


class ModalClusters(NamedTuple):
    """What is found from the training samples."""

    mode_map: ModeMap
    ascent: Ascent
    prominence: Array  # (n_clusters,)
    significance: Array  # (n_clusters,)
    tree: MergeTree  # of all the modes that are not noise


def noise_log_density(mixture: Gaussians, alpha: float) -> float:
    """Return the log density below which a mode is noise (Scrucca 2021).

    It is that of the uniform law on the mixture's central 1 - alpha ellipsoid.
    """
    d = mixture.means.shape[1]
    log_ball_volume = d / 2 * np.log(np.pi * chdtri(d, alpha)) - gammaln(d / 2 + 1)
    log_determinant = np.linalg.slogdet(mixture.overall().covariances[0])[1]
    return -float(log_ball_volume + log_determinant / 2)


@dataclass(frozen=True, eq=False)
class Climber:
    """Modal EM on one density, with one set of limits."""

    density: StandardizedDensity
    limits: Limits
    workers: Workers

    def find_clusters(
        self,
        rows: Rows,
        noise_alpha: float | None,
        min_significance: float | None,
        max_clusters: int | None,
    ) -> ModalClusters:
        """Cluster complete rows, and leave out the modes of noise if ``noise_alpha`` is given.

        Modes merge by their significance if there is a least one, and otherwise by prominence.
        """
        density = self.density
        points = density.to_points(rows.X)
        first_climb = climb(density, points, self.limits, self.workers)
        modes, row_modes = find_modes(density, first_climb.ends)
        n_modes = modes.shape[1]
        passes = Passes.of(density, modes)
        heights = passes.heights
        drops = passes.drops()

        # The highest mode is never noise.
        is_real = np.ones(n_modes, dtype=bool)
        if noise_alpha is not None:
            is_real = heights >= min(noise_log_density(density.mixture, noise_alpha), heights.max())
        real = np.flatnonzero(is_real)
        place_in_tree = np.cumsum(is_real) - 1

        # Each landmark, which is a mode or a component's mean, goes to a real mode.
        targets = passes.nearest(real)
        tree = merge_tree(
            density.mixture,
            modes.T[real],
            component_modes=place_in_tree[targets[n_modes:]],
            rows=Rows(points.T, np.where(is_real[row_modes], rows.weights, 0)),
            row_modes=place_in_tree[targets[row_modes]],
        )

        # Those merge, and the ones that are kept are the clusters.
        if min_significance is None:
            kept = real[descending_order(drops[real])][:max_clusters]
            targets = passes.nearest(kept)
        else:
            targets = real[tree.cut(min_significance, max_clusters)][place_in_tree[targets]]
            kept = np.unique(targets)
        label_of_mode = np.full(n_modes, NOISE)
        label_of_mode[kept] = np.arange(len(kept))
        mode_map = ModeMap(
            peaks=modes,
            peak_labels=np.where(is_real, label_of_mode[targets[:n_modes]], NOISE),
            component_labels=label_of_mode[targets[n_modes:]],
            signal=self._signal_components(modes[:, ~is_real], modes[:, heights.argmax()]),
            cluster_peaks=kept,
        )
        ascent = self._without_noise(mode_map, points, first_climb, mode_map.peak_labels[row_modes])

        mode_map, ascent = _largest_first(mode_map, ascent, rows.weights, heights)
        kept = mode_map.cluster_peaks
        return ModalClusters(
            mode_map=mode_map,
            ascent=ascent,
            prominence=-np.expm1(-drops[kept]),
            significance=tree.significance()[place_in_tree[kept]],
            tree=tree,
        )

    def assign(self, mode_map: ModeMap, X: Array) -> Ascent:
        """Climb from the rows of X (n, d), and give each one of the known clusters."""
        points = self.density.to_points(X)
        first_climb = climb(self.density, points, self.limits, self.workers)
        labels = self._look_up(mode_map, first_climb.ends)
        return self._without_noise(mode_map, points, first_climb, labels)

    def labels_and_paths(
        self, mode_map: ModeMap, X: Array, has_climbed: Array, ascent: Ascent
    ) -> tuple[Array, Paths]:
        """Return those of all the rows of X. A row that has not climbed is noise, and stays put."""
        labels = np.full(len(X), NOISE)
        labels[has_climbed] = ascent.labels
        if any(climb.trail is None for _, climb in ascent.climbs):
            return labels, None
        paths = iter(self._paths(mode_map, X[has_climbed], ascent))
        flags = enumerate(has_climbed.tolist())
        return labels, [next(paths) if climbed else X[[i]] for i, climbed in flags]

    def _paths(self, mode_map: ModeMap, X: Array, ascent: Ascent) -> list[Array]:
        """Return each row's positions, from the row itself to its cluster's mode."""
        modes = self.density.to_rows(mode_map.peaks[:, mode_map.cluster_peaks])
        paths = [X[:0]] * len(X)
        for rows, climbed in ascent.climbs:
            assert climbed.trail is not None
            trail = self.density.to_rows(climbed.trail.T)
            starts, stops = trail_bounds(climbed.n_steps)
            trail[starts] = X[rows]
            trail[stops - 1] = modes[ascent.labels[rows]]
            for row, start, stop in np.column_stack([rows, starts, stops]).tolist():
                paths[row] = trail[start:stop]
        return paths

    def _signal_components(self, noise_modes: Array, summit: Array) -> Array:
        """Mask (K,) the components whose means do not climb to one of the ``noise_modes``."""
        density = self.density
        is_signal = np.ones(len(density.mixture.weights), dtype=bool)
        if not noise_modes.size:
            return is_signal
        without_trail = self.limits._replace(trail_budget=0)
        ends = climb(density, density.mixture.means.T, without_trail, SERIAL).ends
        modes, component_modes = find_modes(density, ends)
        for noise_mode in noise_modes.T:
            is_signal &= ~are_same_mode(density, noise_mode, modes)[component_modes]
        # One component must stay: the likeliest at the highest mode.
        _, responsibilities = density.posterior(summit[:, None])
        is_signal[responsibilities.argmax()] = True
        return is_signal

    def _without_noise(
        self, mode_map: ModeMap, points: Array, first_climb: Climb, labels: Array
    ) -> Ascent:
        """Let the samples of noise modes climb again, without the components behind those."""
        climbs = [(np.arange(len(labels)), first_climb)]
        lost = np.flatnonzero(labels == NOISE)
        if len(lost):
            denoised = replace(self.density, mixture=self.density.mixture.subset(mode_map.signal))
            second_climb = climb(denoised, points[:, lost], self.limits, self.workers)
            reached = self._look_up(mode_map, second_climb.ends)
            by_component = self._label_by_component(mode_map, second_climb.ends)
            labels[lost] = np.where(reached == NOISE, by_component, reached)
            climbs.append((lost, second_climb))
        return Ascent(labels, climbs)

    def _look_up(self, mode_map: ModeMap, ends: Array) -> Array:
        """Return the label (n,) of the mode above each of some points (d, n)."""
        modes, point_modes = find_modes(self.density, ends)
        # A mode that no training sample reached keeps the label of its likeliest component.
        labels = self._label_by_component(mode_map, modes)
        for known_mode, label in zip(mode_map.peaks.T, mode_map.peak_labels, strict=True):
            labels[are_same_mode(self.density, known_mode, modes)] = label
        return labels[point_modes]

    def _label_by_component(self, mode_map: ModeMap, points: Array) -> Array:
        likeliest = self.density.mixture.responsibilities(points.T).argmax(axis=1)
        return mode_map.component_labels[likeliest]


def _largest_first(
    mode_map: ModeMap, ascent: Ascent, weights: Array, heights: Array
) -> tuple[ModeMap, Ascent]:
    """Number the clusters by their size, and equal ones by the ``heights`` (M,) of their modes."""
    kept = mode_map.cluster_peaks
    sizes = np.bincount(ascent.labels, weights, minlength=len(kept))
    order = np.lexsort((-heights[kept].round(6), -sizes.round(6)))
    new_labels = np.append(np.argsort(order), NOISE)  # so that the index -1 gives NOISE
    mode_map = mode_map._replace(
        peak_labels=new_labels[mode_map.peak_labels],
        component_labels=new_labels[mode_map.component_labels],
        cluster_peaks=kept[order],
    )
    return mode_map, ascent._replace(labels=new_labels[ascent.labels])
