"""The baseline of a fit: a summary of the training rows, for ``assign`` and ``drift``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding.columns.categories import level_bins
from skppmem.encoding.columns.table import ParsedTable
from skppmem.pursuit.baseline.moments import Moments, entry_moments, missing_weights
from skppmem.pursuit.baseline.typicality import Typicality, fit_typicality
from skppmem.pursuit.model.edits import Model


@dataclass(frozen=True, eq=False)
class Baseline(Storable):
    """What new rows are compared with.

    Attributes
    ----------
    typicality : Typicality
    cluster_weights : ndarray of shape (k,)
    left_out_share : float
        Of the rows that were outliers or empty.
    entries : Moments
        As `entry_moments` gives them, without those rows.
    missing_shares : ndarray of shape (n_columns,)
    unseen_shares : dict
        For each category, the share of new rows that is expected to have an unseen level.
    """

    typicality: Typicality
    cluster_weights: Array
    left_out_share: float
    entries: Moments
    missing_shares: Array
    unseen_shares: dict[int, float]


def record_baseline(table: EncodedTable, model: Model, labels: Array) -> Baseline:
    """Summarise the training rows, given the ``model`` and its ``labels`` (n,)."""
    total = table.weights.sum()
    _, _, entries = entry_moments(table.parsed, table.fit_weights)
    return Baseline(
        typicality=fit_typicality(table, model, labels),
        cluster_weights=np.bincount(labels, table.weights, minlength=model.n_clusters),
        left_out_share=float(table.weights[table.left_out].sum() / total),
        entries=entries,
        missing_shares=missing_weights(table.parsed.values, table.weights) / total,
        unseen_shares=_unseen_shares(table.parsed, table.weights),
    )


def _unseen_shares(table: ParsedTable, weights: Array) -> dict[int, float]:
    """Estimate each as the share of the rows whose level no other row has (Good 1953)."""
    shares = {}
    for j, spec in table.schema.specs.items():
        if spec.kind == "category" and j < table.schema.n_given:
            bins = level_bins(table.values[:, j])
            counts = np.bincount(bins, weights)[1:]
            shares[j] = float(counts[counts <= 1].sum() / weights.sum())
    return shares
