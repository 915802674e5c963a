"""A partition of a sample of the table's rows: what is chosen, and what the model then follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._sample.partitions import count_clusters, nearest_rows
from skppmem._sample.sampling import Sample
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.pursuit.items.coding import ItemClasses

# A row that is added to a sample only to show a small cluster has this weight.
ADDED_ROW_WEIGHT = 0.5


@dataclass(frozen=True, eq=False)
class Partition:
    """The ``labels`` (m,) of a ``sample``.

    The first ``n_voted`` clusters were found in the voting space. Any others come from the graph of
    nearest neighbours, which sees all the columns. If the clusters are latent ``classes``, those
    will be their model.
    """

    sample: Sample
    labels: Array
    n_voted: int
    classes: ItemClasses | None = None

    @property
    def n_clusters(self) -> int:
        return count_clusters(self.labels)

    def relabelled(self, sample: Sample, labels: Array) -> Partition:
        """Return a partition made from this one. It counts as the vote's if any of this does."""
        return Partition(sample, labels, n_voted=count_clusters(labels) if self.n_voted else 0)

    def labels_at(self, table: EncodedTable, index: Array) -> Array:
        """Give the table's rows at an ``index`` the label of the nearest row of the sample."""
        return self.labels[nearest_in_sample(table, self.sample, index)]


def nearest_in_sample(table: EncodedTable, sample: Sample, index: Array) -> Array:
    """Return for each of the table's rows at an ``index`` the nearest row of the sample."""
    references = table.values(sample.index)
    unit = np.abs(references).max()  # so that the squares fit in single precision
    rows = (table.values(index) / unit).astype(np.float32)
    return nearest_rows(rows, references / unit)
