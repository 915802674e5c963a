"""Missing values that sort the rows into groups of their own.

A fit takes holes to be at random and fills them in, so it cannot find such groups.
"""

import numpy as np

from skppmem._sample.partitions import cluster_residuals, count_clusters
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration
from skppmem.encoding.columns.table import ParsedTable

# A column is examined if it lacks at least this share of its values, and has at least as many. So
# many columns are examined at most.
_LEAST_SHARE = 0.1
_MOST_COLUMNS = 500

# The holes of two columns avoid each other if, within the clusters, they correlate below the first
# number, and come together above the second. Either takes so many standard errors.
_AVOIDING = -0.2
_TOGETHER = 0.5
_STANDARD_ERRORS = 5

# From this share of all the cells on, holes are many.
_MANY_HOLES = 0.2


def groups_of_holes(table: ParsedTable, labels: Array, weights: Array, columns: Array) -> list[str]:
    """Say whether the holes in some ``columns`` of a table of m rows form groups.

    Holes that avoid each other show several kinds of row. Holes that only come together may be a
    part of a form that some skipped, and are mentioned only if they are many, or if no other
    groups were found.
    """
    is_hole = np.isnan(table.columns(columns))
    shares = weights @ is_hole / weights.sum()
    examined = np.flatnonzero(np.minimum(shares, 1 - shares) >= _LEAST_SHARE)[:_MOST_COLUMNS]
    if len(examined) < 2:
        return []
    holes = is_hole[:, examined].astype(np.float64)

    # What the clusters already tell of the holes is taken out first.
    residuals = cluster_residuals(holes, weights, labels)
    residuals /= np.sqrt(shares[examined] * (1 - shares[examined]))
    correlations = residuals.T * weights @ residuals / weights.sum()
    np.fill_diagonal(correlations, 0)

    is_patterned = correlations <= _AVOIDING
    if count_clusters(labels) == 1 or shares.mean() >= _MANY_HOLES:
        is_patterned |= correlations >= _TOGETHER
    n_rows = min(len(weights), weights.sum())
    is_patterned &= np.abs(correlations) * np.sqrt(n_rows) >= _STANDARD_ERRORS
    names = [table.schema.mention(j) for j in columns[examined[is_patterned.any(axis=0)]].tolist()]
    if not names:
        return []
    return [
        f"The holes in {enumeration('column', names)} are not at random: they form groups "
        "of rows, which the clusters do not follow. If those groups matter, cluster the "
        "indicators X.isna() by themselves, or add them as columns with feature_weights of 1."
    ]
