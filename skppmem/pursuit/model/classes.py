"""The model of clusters that are latent classes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skppmem._gaussians import posterior
from skppmem._utils.typing import Array
from skppmem.pursuit.items.coding import ItemClasses
from skppmem.pursuit.model.mixture import ClusterModel


@dataclass(frozen=True, eq=False)
class ClassModel(ClusterModel):
    """Latent ``classes`` label the rows. A Gaussian for each still says how typical a row is."""

    classes: ItemClasses

    def labels(self, X: Array) -> Array:
        return self.classes.log_joint(X).argmax(axis=0)

    def probabilities(self, X: Array) -> Array:
        _, responsibilities = posterior(self.classes.log_joint(X))
        return responsibilities.T

    def log_probabilities(self, X: Array) -> Array:
        return self.classes.log_joint(X).T

    def view_groups(self, X: Array) -> Array:
        return self.labels(X)

    def with_offsets(self, offsets: Array) -> ClassModel:
        classes = replace(self.classes, offsets=offsets).take(np.flatnonzero(np.isfinite(offsets)))
        return replace(self, mixture=self.mixture.with_offsets(offsets), classes=classes)

    def renumbered(self, numbers: Array) -> ClassModel:
        mixture = super().renumbered(numbers).mixture
        return replace(self, mixture=mixture, classes=self.classes.take(np.argsort(numbers)))
