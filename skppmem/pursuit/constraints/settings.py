"""What the user asks of the clusters, checked against the table and against each other."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skppmem._input.frames import is_lazy
from skppmem._input.text import key
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_number, is_integer

# Between two Gaussians this many deviations apart, one row in 10,000 lies on the wrong side.
_PLAINLY_APART = 7.5


@dataclass(frozen=True, eq=False)
class Known(Storable):
    """The positions of the rows with a known label, those labels as 0, 1, …, and their names."""

    index: Array
    labels: Array
    names: list[Any]

    @classmethod
    def of(cls, known_labels: Any, weights: Array) -> Known | None:
        if known_labels is None:
            return None
        labels = known_labels.compute() if is_lazy(known_labels) else known_labels
        labels = np.asarray(
            labels.to_list() if hasattr(labels, "to_list") else labels, dtype=object
        )
        if labels.shape != weights.shape:
            raise ValueError(
                f"known_labels must hold one label for each of the {len(weights)} rows of X, with "
                f"None, NaN or -1 for a row that has none; got shape {labels.shape}."
            )
        values = labels.tolist()
        names = [x for x in dict.fromkeys(values) if key(x) not in (None, "-1")]
        places = {name: place for place, name in enumerate(sorted(names, key=str))}
        codes = np.array([places.get(value, -1) for value in values])
        index = np.flatnonzero((codes >= 0) & (weights > 0))
        used, classes = np.unique(codes[index], return_inverse=True)
        return cls(index, classes, [list(places)[i] for i in used]) if len(index) else None

    def by_cluster(self, labels: Array) -> dict[int, str]:
        """Name each cluster that has known rows after their labels."""
        names: dict[int, list[str]] = {}
        for cluster, label in np.unique(np.c_[labels[self.index], self.labels], axis=0).tolist():
            names.setdefault(cluster, []).append(str(self.names[label]))
        return {cluster: " + ".join(own) for cluster, own in names.items()}


class Wishes(NamedTuple):
    """The fewest and the most clusters, and the least weight of each."""

    low: int
    high: int
    least_size: float

    @classmethod
    def of(
        cls, n_clusters: Any, min_size: Any, known: Known | None, n_distinct: int, total: float
    ) -> Wishes:
        low, high = count_range(n_clusters)
        size = 0.0 if min_size is None else float(min_size * total if min_size < 1 else min_size)
        n_classes = 0 if known is None else len(known.names)
        if n_classes > high:
            raise ValueError(
                f"known_labels has {n_classes} different labels, each of which needs a cluster, "
                f"but n_clusters={n_clusters} allows only {high}. Allow more, or join some labels."
            )
        asked = f"n_clusters={n_clusters}" if low >= n_classes else f"{n_classes} known labels"
        low = max(low, n_classes)
        if low > max(min(n_distinct, total / 2), 1):
            raise ValueError(
                f"{asked} needs a distinct row and two samples for each, but X has {total:g} "
                f"samples, {n_distinct} of them distinct. Ask for fewer clusters."
            )
        if low * size > total * (1 + 1e-12):
            raise ValueError(
                f"min_cluster_size={min_size} with {asked} needs {low * size:g} samples, but X has "
                f"{total:g}. Ask for fewer or smaller clusters."
            )
        return cls(low, int(min(high, total / max(size, 1e-9) + 1e-9)), size)


def count_range(n_clusters: Any) -> tuple[int, int]:
    if n_clusters is None:
        return 1, np.iinfo(np.int32).max
    ends = n_clusters if isinstance(n_clusters, tuple | list) else (n_clusters, n_clusters)
    if len(ends) != 2 or not all(map(is_integer, ends)) or not 1 <= ends[0] <= ends[1]:
        raise ValueError(
            "n_clusters must be an integer of at least 1, a pair (low, high) of such with "
            f"low <= high, or None; got {n_clusters!r}."
        )
    return int(ends[0]), int(ends[1])


def check_min_size(min_cluster_size: Any) -> None:
    if min_cluster_size is not None:
        check_number("min_cluster_size", min_cluster_size, 0, np.inf, closed=False)


def check_separation(setting: Any) -> None:
    is_auto = isinstance(setting, str) and setting == "auto"
    is_distance = isinstance(setting, Real) and 0 < float(setting) < np.inf
    if isinstance(setting, bool) or not (setting is None or is_auto or is_distance):
        raise ValueError(
            "min_separation must be a positive number of standard deviations, 'auto' or None; "
            f"got {setting!r}."
        )


def least_separation(setting: Any, feature_weights: Any, adjust_for: Any) -> float | None:
    """Return the distance from which groups stay apart, or None if no such groups are sought."""
    if not isinstance(setting, str):
        return None if setting is None else float(setting)
    # A gap counts in any column, whatever its weight, and may be what is left of a batch.
    is_weighted = any(weight not in (0, 1) for weight in (feature_weights or {}).values())
    is_adjusted = adjust_for is not None and len(list(adjust_for)) > 0
    return None if is_weighted or is_adjusted else _PLAINLY_APART
