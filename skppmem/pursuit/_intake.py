"""From what the user passes to the codes that are clustered, at fit and afterwards."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skppmem._base import examined
from skppmem._input.matrices import as_matrix
from skppmem._input.numeric import check_fittable, check_table
from skppmem._reading.schema import Schema, checked_container, read_table
from skppmem._sample.table import Table
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.progress import Progress
from skppmem._utils.typing import Array
from skppmem.explain._tally import Tally, sparse_tally, tally
from skppmem.pursuit._prepare import MOST_DIRECTIONS
from skppmem.pursuit._sparse import Reduction


def container(X: Any) -> Any:
    return as_matrix(X) if sparse.issparse(X) else checked_container(X)


class Intake(NamedTuple):
    """How the table's columns are read, and how a wide sparse matrix is reduced."""

    stored_schema: tuple[Any, ...]
    reduction: tuple[Array, ...] | None = None

    @property
    def schema(self) -> Schema:
        return Schema(*self.stored_schema)

    @property
    def coded(self) -> Schema:
        """The columns that the codes come from: the table's, or its singular vectors."""
        if self.reduction is None:
            return self.schema
        size = Reduction(*self.reduction).axes.shape[1]
        return Schema(size, [f"component {j + 1}" for j in range(size)], {})

    @property
    def kinds(self) -> Array:
        kinds = self.schema.kinds
        if self.reduction is not None:
            kinds[:] = "ignored"
            kinds[Reduction(*self.reduction).columns] = "number"
        return kinds

    def blocks(self, X: Any) -> Iterator[Array]:
        """Yield the codes of a `container` whose columns match, in one or more blocks of rows."""
        if self.reduction is not None:
            matrix = X if sparse.issparse(X) else sparse.csr_array(check_table(X))
            yield Reduction(*self.reduction).apply(matrix)
        elif sparse.issparse(X):
            for rows in row_blocks(X.shape[0], X.shape[1], LONG_BLOCK):
                yield self.schema.codes(X[rows].toarray())
        else:
            yield self.schema.codes(X)


class Training(NamedTuple):
    """The training rows, which `cut` labels and describes anew. They share nothing with X."""

    codes: Array
    weights: Array
    matrix: Any = None  # a wide sparse matrix itself
    wild: Any = ()  # the rows that are left out of the fit

    def examined(self, intake: Intake, who: str, places: Array | None) -> Table:
        """Examine the rows, which stand at these ``places`` if they are a sample."""
        schema = intake.coded
        if not len(schema.used):
            reasons = sorted({schema.reading(j).reason for j in range(schema.n_columns)})
            if np.count_nonzero(self.weights) > 1 and reasons != ["constant"]:
                raise ValueError(
                    f"X has no column to cluster by: each is {', or '.join(reasons)}. Pass "
                    "columns of numbers, dates or categories; embed free text first."
                )
            check_fittable(np.zeros((len(self.weights), 1)), self.weights, None)
        names = [j if schema.names is None else schema.names[j] for j in schema.used.tolist()]
        watched = (schema.kinds[schema.used] != "category") & (self.matrix is None)
        return examined(self.codes, self.weights, names, who, may_be_outlier=watched, places=places)

    def tally(self, schema: Schema, labels: Array, without: Array | None = None) -> Tally:
        weights = self.weights
        if without is not None:
            weights = weights.copy()
            weights[without] = 0
        if self.matrix is not None:
            return sparse_tally(self.matrix, labels, weights)
        return tally(schema, self.codes, labels, weights)

    def columns(self, schema: Schema, wanted: Array) -> Array:
        """Return the codes of some of the table's columns."""
        if self.matrix is not None:
            return self.matrix[:, wanted].toarray()
        return np.asfortranarray(self.codes.take(np.searchsorted(schema.used, wanted), axis=1))


def take_in(X: Any, weights: Array, marked: Any, progress: Progress) -> tuple[Intake, Training]:
    """Decide how a `container` is read. ``marked`` is the setting ``categorical_features``."""
    if sparse.issparse(X) and X.shape[1] > MOST_DIRECTIONS:
        if marked is not None and not (isinstance(marked, str) and marked == "from_dtype"):
            raise ValueError(
                f"categorical_features cannot mark columns of a sparse matrix that has more than "
                f"{MOST_DIRECTIONS}. Encode them with OneHotEncoder first."
            )
        reduction = Reduction.of(X, weights, progress)
        intake = Intake(tuple(Schema(X.shape[1], None, {})), tuple(reduction))
        return intake, Training(reduction.apply(X), weights, X)
    X = X.toarray() if sparse.issparse(X) else X  # no larger than its reduction would be
    with progress.stage("Reading columns", "columns", X.shape[1]) as advance:
        schema, codes = read_table(X, weights, marked)
        advance(X.shape[1])
    is_users = not codes.flags.owndata or codes is X
    return Intake(tuple(schema)), Training(codes.copy() if is_users else codes, weights)
