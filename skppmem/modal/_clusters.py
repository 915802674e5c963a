"""Which cluster each mode belongs to, and with it each sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skppmem._sample.rows import Rows
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.typing import Array
from skppmem.modal._ascent import Climb, climb
from skppmem.modal._denoise import noise_log_density
from skppmem.modal._field import Field
from skppmem.modal._modes import find_modes, same_mode
from skppmem.modal._prominence import Passes
from skppmem.modal._significance import Tree, merge_tree

NOISE = -1

Paths = list[Array] | None


class Atlas(NamedTuple):
    """The modes that the training samples reached, and what became of them."""

    peaks: Array  # (d, M), in standard coordinates
    peak_labels: Array  # (M,), a cluster or NOISE
    component_labels: Array  # (G,), the cluster that each component's mean joins highest up
    signal: Array  # (G,) mask of the components that are behind no mode of noise
    cluster_peaks: Array  # (n_clusters,), the peak that stands for each cluster


class Support(NamedTuple):
    """How well each cluster's mode stands out, and the tree of all the modes that are not noise."""

    prominence: Array
    significance: Array
    tree: Tree


class Ascent(NamedTuple):
    """The outcome for some samples."""

    labels: Array
    climbs: list[tuple[Array, Climb]]  # rows and their climb; a later one overrides an earlier

    @property
    def n_iter(self) -> int:
        return max(int(done.n_steps.max()) for _, done in self.climbs)

    @property
    def n_unfinished(self) -> int:
        return max(int((~done.arrived).sum()) for _, done in self.climbs)


@dataclass(frozen=True, eq=False)
class Climber:
    """Modal EM on one mixture, with one set of limits."""

    field: Field
    tol: float
    max_iter: int
    trail_budget: float
    workers: Workers

    def survey(
        self, rows: Rows, alpha: float | None, least: float | None, max_clusters: int | None
    ) -> tuple[Atlas, Ascent, Support]:
        """Find the clusters of complete rows, without modes of noise if ``alpha`` is given.

        Modes merge by their significance if a ``least`` one is given, and otherwise by prominence.
        """
        field, points = self.field, self.field.enter(rows.X)
        first = self._climb(field, points)
        peaks, peak_of = find_modes(field, first.ends)
        passes = Passes.of(field, peaks)
        heights, n_peaks, drops = passes.heights, peaks.shape[1], passes.drops()

        floor = -np.inf if alpha is None else noise_log_density(field.mixture, alpha)
        is_real = heights >= min(floor, heights.max())
        real, place = np.flatnonzero(is_real), np.cumsum(is_real) - 1
        nearest, counted = passes.nearest(real), is_real[peak_of]
        tree = merge_tree(
            field.mixture,
            peaks.T[real],
            place[nearest[n_peaks:]],
            Rows(points.T, rows.weights * counted),
            place[nearest[peak_of]],
        )
        if least is None:
            kept = real[np.argsort(-drops[real], kind="stable")][:max_clusters]
            nearest = passes.nearest(kept)
        else:
            nearest = real[tree.cut(least, max_clusters)][place[nearest]]
            kept = np.unique(nearest)
        label_of = np.full(n_peaks, NOISE)
        label_of[kept] = np.arange(len(kept))
        atlas = Atlas(
            peaks,
            np.where(is_real, label_of[nearest[:n_peaks]], NOISE),
            label_of[nearest[n_peaks:]],
            self._signal(peaks[:, ~is_real], peaks[:, heights.argmax()]),
            kept,
        )
        ascent = self._complete(atlas, points, first, atlas.peak_labels[peak_of])

        sizes = np.bincount(ascent.labels, rows.weights, minlength=len(kept))
        order = np.lexsort((-heights[kept].round(6), -sizes.round(6)))
        rename, kept = np.append(np.argsort(order), NOISE), kept[order]
        atlas = atlas._replace(
            peak_labels=rename[atlas.peak_labels],
            component_labels=rename[atlas.component_labels],
            cluster_peaks=kept,
        )
        support = Support(-np.expm1(-drops[kept]), tree.significance()[place[kept]], tree)
        return atlas, ascent._replace(labels=rename[ascent.labels]), support

    def assign(self, atlas: Atlas, X: Array) -> Ascent:
        """Climb from the rows of X, and give each one of the atlas's clusters."""
        points = self.field.enter(X)
        first = self._climb(self.field, points)
        return self._complete(atlas, points, first, self._look_up(atlas, first.ends))

    def outcome(
        self, atlas: Atlas, X: Array, climbing: Array, ascent: Ascent
    ) -> tuple[Array, Paths]:
        """Return the labels and paths of all rows. Those that are not ``climbing`` are noise."""
        labels = np.full(len(X), NOISE)
        labels[climbing] = ascent.labels
        if any(done.trail is None for _, done in ascent.climbs):
            return labels, None
        found, moves = iter(self._paths(atlas, X[climbing], ascent)), enumerate(climbing.tolist())
        return labels, [next(found) if moved else X[i : i + 1].copy() for i, moved in moves]

    def _paths(self, atlas: Atlas, X: Array, ascent: Ascent) -> list[Array]:
        """Return each row's positions, from the row itself to its cluster's mode."""
        modes = self.field.leave(atlas.peaks[:, atlas.cluster_peaks])
        paths = [X[:0]] * len(X)
        for rows, done in ascent.climbs:
            assert done.trail is not None
            trail = self.field.leave(done.trail.T)
            stops = np.cumsum(done.n_steps + 2)
            starts = stops - done.n_steps - 2
            trail[starts], trail[stops - 1] = X[rows], modes[ascent.labels[rows]]
            for row, start, stop in zip(
                rows.tolist(), starts.tolist(), stops.tolist(), strict=True
            ):
                paths[row] = trail[start:stop]
        return paths

    def _climb(self, field: Field, points: Array) -> Climb:
        return climb(field, points, self.tol, self.max_iter, self.trail_budget, self.workers)

    def _signal(self, noise_peaks: Array, summit: Array) -> Array:
        """Mask the components whose means do not climb to one of ``noise_peaks``."""
        field = self.field
        signal = np.ones(len(field.mixture.weights), dtype=bool)
        if noise_peaks.size:
            ends = climb(field, field.mixture.means.T, self.tol, self.max_iter, 0, SERIAL).ends
            peaks, peak_of = find_modes(field, ends)
            for peak in noise_peaks.T:
                signal &= ~same_mode(field, peak, peaks)[peak_of]
            signal[field.posterior(summit[:, None])[1].argmax()] = True
        return signal

    def _complete(self, atlas: Atlas, points: Array, first: Climb, labels: Array) -> Ascent:
        """Let the samples of noise modes climb again, without the components behind those."""
        climbs = [(np.arange(len(labels)), first)]
        lost = np.flatnonzero(labels == NOISE)
        if len(lost):
            quiet = replace(self.field, mixture=self.field.mixture.subset(atlas.signal))
            second = self._climb(quiet, points[:, lost])
            found = self._look_up(atlas, second.ends)
            labels[lost] = np.where(found == NOISE, self._by_component(atlas, second.ends), found)
            climbs.append((lost, second))
        return Ascent(labels, climbs)

    def _look_up(self, atlas: Atlas, ends: Array) -> Array:
        peaks, peak_of = find_modes(self.field, ends)
        labels = self._by_component(atlas, peaks)  # for a mode that no training sample reached
        for peak, label in zip(atlas.peaks.T, atlas.peak_labels, strict=True):
            labels[same_mode(self.field, peak, peaks)] = label
        return labels[peak_of]

    def _by_component(self, atlas: Atlas, points: Array) -> Array:
        return atlas.component_labels[self.field.mixture.responsibilities(points.T).argmax(axis=1)]
