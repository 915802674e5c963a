"""The summary of the modes and their clusters."""

from typing import Any

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.summary import Summary, counted, feature_names, table
from skppmem.mixture._adapters import describe
from skppmem.mixture._report import edge_lines

_COORDINATES_SHOWN = 5


def report(model: Any) -> Summary:
    names = feature_names(model)[:_COORDINATES_SHOWN]
    noise, *sizes = np.bincount(model.labels_ + 1, minlength=model.n_clusters_ + 1)
    levels = [] if model.min_significance is None else [model.mode_significance_]
    cells = [
        [
            str(label),
            str(sizes[label]),
            f"{model.mode_log_density_[label]:.3f}",
            f"{model.mode_prominence_[label]:.3f}",
            *(f"{level[label]:.1f}" for level in levels if level is not None),
            *(f"{x:.4g}" for x in mode[: len(names)]),
        ]
        for label, mode in enumerate(model.modes_)
    ]
    hidden = model.n_features_in_ - len(names)
    header = ["cluster", "size", "log density", "prominence", "significance"]
    lines = [
        f"{counted(model.n_clusters_, 'cluster')} of {len(model.labels_)} samples, "
        f"around the modes of {describe(model.mixture_)}",
        *([f"Noise, with the label -1: {counted(noise, 'sample')}"] if noise else []),
        *edge_lines(model.mixture_),
        *data_lines(model),
        *table([*header[: len(cells[0]) - len(names)], *names], cells),
        *([f"and {hidden} more coordinates in modes_"] if hidden else []),
    ]
    return Summary("\n".join(lines))
