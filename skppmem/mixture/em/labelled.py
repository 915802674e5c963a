"""EM on rows of which some have a known component (Dean, Murphy and Downey 2006).

A labelled row has probability 0 in every other component, so it counts with log π_g φ_g(x) of its
own. An unlabelled row counts with the log of the mixture's density, as usual.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from skppmem._gaussians import Gaussians
from skppmem._sample.rows import Rows
from skppmem._utils.typing import Array
from skppmem.mixture.em.batch import Layout
from skppmem.mixture.em.data import EMData

UNLABELLED = -1


def log_allowed(labels: Array, n_classes: int) -> Array:
    """Return (n_classes, n) with 0 where a row may belong to a class, and -inf elsewhere."""
    is_allowed = (labels == np.arange(n_classes)[:, None]) | (labels == UNLABELLED)
    return np.where(is_allowed, 0.0, -np.inf)


class LabelledData(EMData):
    """Rows with ``labels`` (n,), for mixtures that all have ``size`` components."""

    def __init__(
        self, rows: Rows, labels: Array, size: int, filler: Gaussians | None = None
    ) -> None:
        super().__init__(rows, filler=filler)
        self.labels = labels
        self.size = size
        is_labelled = labels != UNLABELLED
        self.labelled_counts = np.bincount(labels[is_labelled], rows.weights[is_labelled], size)

    def __reduce__(self) -> tuple[Any, ...]:
        return LabelledData, (self.rows, self.labels, self.size, self._filler)

    def part(self, rows: slice) -> EMData:
        return LabelledData(self.rows.take(rows), self.labels[rows], self.size)

    def classify(
        self, layout: Layout, log_joint: Array, rows: slice, **options: Any
    ) -> tuple[Array, Array]:
        by_mixture = log_joint.reshape(len(layout.sizes), self.size, -1)
        by_mixture += self._log_allowed[:, rows]
        return super().classify(layout, log_joint, rows, **options)

    @cached_property
    def _log_allowed(self) -> Array:
        return log_allowed(self.labels, self.size)
