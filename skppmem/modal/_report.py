"""The summary of the modes and their clusters."""

from typing import Any

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.summary import Summary, counted, feature_names, table
from skppmem.mixture._adapters import describe
from skppmem.mixture._report import edge_lines

_COORDINATES_SHOWN = 5


def report(model: Any) -> Summary:
    n_noise, *sizes = np.bincount(model.labels_ + 1, minlength=model.n_clusters_ + 1)
    lines = [
        f"{counted(model.n_clusters_, 'cluster')} of {len(model.labels_)} samples, "
        f"around the modes of {describe(model.mixture_)}"
    ]
    if n_noise:
        lines.append(f"Noise, with the label -1: {counted(n_noise, 'sample')}")
    lines += [*edge_lines(model.mixture_), *data_lines(model), *_mode_table(model, sizes)]
    n_hidden = model.n_features_in_ - _COORDINATES_SHOWN
    if n_hidden > 0:
        lines.append(f"and {n_hidden} more coordinates in modes_")
    return Summary("\n".join(lines))


def _mode_table(model: Any, sizes: list[int]) -> list[str]:
    columns = [
        ("cluster", [str(label) for label in range(model.n_clusters_)]),
        ("size", [str(size) for size in sizes]),
        ("log density", [f"{x:.3f}" for x in model.mode_log_density_]),
        ("prominence", [f"{x:.3f}" for x in model.mode_prominence_]),
    ]
    if model.min_significance is not None and model.mode_significance_ is not None:
        columns.append(("significance", [f"{x:.1f}" for x in model.mode_significance_]))
    for j, name in enumerate(feature_names(model)[:_COORDINATES_SHOWN]):
        columns.append((name, [f"{x:.4g}" for x in model.modes_[:, j]]))
    header, cells = zip(*columns, strict=True)
    return table(header, list(zip(*cells, strict=True)))
