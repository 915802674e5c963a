"""What the user asks of the clusters, checked against the table and against each other."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from skppmem._utils.typing import Array
from skppmem._utils.validation import is_auto, is_integer
from skppmem.pursuit.constraints.known_labels import KnownLabels
from skppmem.pursuit.selection.support import Candidates

# Between two Gaussians this many deviations apart, one row in 10,000 lies on the wrong side.
_PLAINLY_APART = 7.5

# Sums of weights are compared with this much room for rounding error, as a share of them.
SIZE_TOLERANCE = 1e-12

# A cluster with less weight than this is empty.
LEAST_SIZE = 1e-9

_ANY_COUNT = np.iinfo(np.int32).max


@dataclass(frozen=True, eq=False)
class Constraints:
    fewest_clusters: int
    most_clusters: int
    least_size: float = 0.0  # the weight that each cluster must have
    is_count_free: bool = False  # whether the user has left the count to the data
    known_labels: KnownLabels | None = None

    @property
    def n_classes(self) -> int:
        """The number of different known labels. Theirs are the first clusters."""
        return 0 if self.known_labels is None else len(self.known_labels.names)

    def allow(self, candidates: Candidates) -> Array:
        """Mask (N,) the candidates that have an allowed count."""
        return candidates.has_count_within(self.fewest_clusters, self.most_clusters)


# What a table shows by itself.
UNCONSTRAINED = Constraints(fewest_clusters=1, most_clusters=_ANY_COUNT)


def check_constraints(
    n_clusters: Any,
    n_distinct_rows: int,
    total_weight: float,
    *,
    min_cluster_size: Any = None,
    known_labels: KnownLabels | None = None,
) -> Constraints:
    """Turn the estimator's settings into constraints, or raise if the table cannot meet them."""
    fewest, most = count_range(n_clusters)
    asked = f"n_clusters={n_clusters}"
    n_classes = 0 if known_labels is None else len(known_labels.names)
    if n_classes > most:
        raise ValueError(
            f"known_labels has {n_classes} different labels, each of which needs a cluster, "
            f"but {asked} allows only {most}. Allow more, or join some labels."
        )
    if n_classes > fewest:
        fewest = n_classes
        asked = f"{n_classes} known labels"
    if fewest > max(min(n_distinct_rows, total_weight / 2), 1):
        raise ValueError(
            f"{asked} needs a distinct row and two samples for each, but X has {total_weight:g} "
            f"samples, {n_distinct_rows} of them distinct. Ask for fewer clusters."
        )

    least_size = least_weight(min_cluster_size, total_weight)
    if fewest * least_size > total_weight * (1 + SIZE_TOLERANCE):
        raise ValueError(
            f"min_cluster_size={min_cluster_size} with {asked} needs {fewest * least_size:g} "
            f"samples, but X has {total_weight:g}. Ask for fewer or smaller clusters."
        )
    most_that_fit = total_weight / max(least_size, LEAST_SIZE) + LEAST_SIZE
    return Constraints(
        fewest_clusters=fewest,
        most_clusters=int(min(most, most_that_fit)),
        least_size=least_size,
        is_count_free=n_clusters is None,
        known_labels=known_labels,
    )


def least_weight(min_cluster_size: Any, total_weight: float) -> float:
    """Return the weight that the setting asks of each cluster."""
    if min_cluster_size is None:
        return 0.0
    is_share = min_cluster_size < 1
    return float(min_cluster_size * total_weight if is_share else min_cluster_size)


def count_range(n_clusters: Any) -> tuple[int, int]:
    """Return the fewest and the most clusters that the setting allows."""
    if n_clusters is None:
        return 1, _ANY_COUNT
    ends = n_clusters if isinstance(n_clusters, tuple | list) else (n_clusters, n_clusters)
    if len(ends) != 2 or not all(map(is_integer, ends)) or not 1 <= ends[0] <= ends[1]:
        raise ValueError(
            "n_clusters must be an integer of at least 1, a pair (low, high) of such with "
            f"low <= high, or None; got {n_clusters!r}."
        )
    return int(ends[0]), int(ends[1])


def check_min_separation(setting: Any) -> None:
    is_distance = isinstance(setting, Real) and 0 < float(setting) < np.inf
    if isinstance(setting, bool) or not (setting is None or is_auto(setting) or is_distance):
        raise ValueError(
            "min_separation must be a positive number of standard deviations, 'auto' or None; "
            f"got {setting!r}."
        )


def least_separation(setting: Any, feature_weights: Any, adjust_for: Any) -> float | None:
    """Return the distance from which groups stay apart, or None if no such groups are sought."""
    if not is_auto(setting):
        return None if setting is None else float(setting)
    # A gap counts in any column, whatever its weight, and may be what is left of a batch.
    is_adjusted = adjust_for is not None and len(list(adjust_for)) > 0
    return None if _is_weighted(feature_weights) or is_adjusted else _PLAINLY_APART


def considers_classes(setting: Any, feature_weights: Any) -> bool:
    """Tell whether latent classes are fitted. They cannot count one column more than another."""
    return not _is_weighted(feature_weights) if is_auto(setting) else bool(setting)


def _is_weighted(feature_weights: Any) -> bool:
    return any(weight not in (0, 1) for weight in (feature_weights or {}).values())
