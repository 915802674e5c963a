"""The scikit-learn transformer from any table to dense numbers."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator, data_lines, data_notes, warn_of_outliers
from skppmem._input import dask
from skppmem._input.frames import is_lazy
from skppmem._input.numeric import match_columns
from skppmem._sample.rows import Rows
from skppmem._sample.table import DistinctRows
from skppmem._utils.progress import Progress
from skppmem._utils.summary import Summary, counted, wrapped
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem._utils.validation import check_weights
from skppmem.encoding._encoding import Encoding
from skppmem.encoding._fitting import fit_encoding
from skppmem.encoding._report import decision_lines
from skppmem.encoding._settings import Settings
from skppmem.encoding.columns.table import CodedTable, checked_container, read_table


class TableEncoder(TransformerMixin, Estimator):
    """Turn any table into dense, complete and comparable numbers.

    It decides the kind of each column, the scaling of the numbers and the weight of each category.
    Each decision shows in an attribute and in `summary`, and a setting overrules it. Columns are
    given by name or by position.

    Parameters
    ----------
    column_kinds : dict or None, default=None
        From a column to "number", "category", "date", "text" or "ignored".
    scaling : {"auto", "standard", "none", "cosine", "counts"}, default="auto"
        How the numbers are made comparable. "standard" removes skewness [1]_ and gives each column
        variance 1. "none" only centres them, for columns that share one unit. "cosine" scales each
        row to length 1. "counts" takes Pearson residuals [2]_, for cells by genes and the like.
        "auto" is "cosine" for embeddings and sparse matrices, "none" for principal components, and
        otherwise "standard".
    feature_weights : dict or None, default=None
        From a column to the factor by which it is multiplied, in place of the automatic one. A
        column of weight 0 is left out.
    adjust_for : list of columns or None, default=None
        Categories or numbers, such as a batch or an age, whose effect on the other numbers is
        removed. It is estimated within clusters [3]_. These columns are left out.

    Attributes
    ----------
    column_kinds_ : ndarray of shape (n_features,)
    scaling_ : str
        Never "auto".
    feature_weights_ : ndarray of shape (n_features,)
        1 for a number, and for a category as far as the other columns predict it.
    transformed_ : ndarray of int
        The columns with a long tail, which get a Yeo-Johnson transform.
    outliers_ : ndarray of int
        Rows that were left out of the fit because they lie far beyond all the others.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    References
    ----------
    .. [1] Yeo and Johnson (2000). A new family of power transformations to improve normality or
       symmetry. Biometrika 87.
    .. [2] Lause, Berens and Kobak (2021). Analytic Pearson residuals for normalization of
       single-cell RNA-seq UMI data. Genome Biology 22.
    .. [3] Korsunsky et al. (2019). Fast, sensitive and accurate integration of single-cell data
       with Harmony. Nature Methods 16.

    Examples
    --------
    >>> from skppmem.datasets import make_customers
    >>> encoder = TableEncoder().fit(make_customers(random_state=0)[0])
    >>> encoder.get_feature_names_out()[:5].tolist()
    ['age', 'basket', 'visits', 'joined', 'newsletter=True']
    """

    _encoding: Encoding

    def __init__(
        self,
        *,
        column_kinds: dict[Any, str] | None = None,
        scaling: str = "auto",
        feature_weights: dict[Any, float] | None = None,
        adjust_for: list[Any] | None = None,
    ) -> None:
        self.column_kinds = column_kinds
        self.scaling = scaling
        self.feature_weights = feature_weights
        self.adjust_for = adjust_for

    def fit(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> TableEncoder:
        """Decide how each column is encoded.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            An array, a pandas, polars or pyarrow table with columns of any type, a SciPy sparse
            matrix, or a Dask array or frame. Values may be missing at random.
        y : ignored
        sample_weight : array-like of shape (n_samples,) or None, default=None
            How many times each row counts.

        Returns
        -------
        self
        """
        with self._draft() as draft:
            fit_encoder(
                draft, take_in(X, sample_weight, Progress()), type(self).__name__, Progress()
            )
        return self

    def _check_settings(self) -> None:
        """They are checked against the table's columns."""

    def transform(self, X: Any) -> Any:
        """Encode X. A missing value, or an unseen level, is filled in from the row's other values.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            A Dask array for a Dask collection.
        """
        check_is_fitted(self)
        if is_lazy(X):
            empty = np.zeros((0, len(self._encoding.output.hidden)))
            encoded = dask.mapped(self, partial(_encoded, self._encoding, is_part=True), X, empty)
            return dask.as_output(self, encoded, X)
        return _encoded(self._encoding, matched(X, self))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the output: a column's own name, "column=level", or "component 1" and so on."""
        check_is_fitted(self)
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        schema = replace(self._encoding.schema, names=list(names))
        return np.array(self._encoding.names(schema), dtype=object)

    def summary(self) -> str:
        """Return a short text on each decision that was made."""
        check_is_fitted(self)
        n_out = len(self._encoding.output.hidden)
        head = f"{counted(self.n_features_in_, 'column')} encoded as {counted(n_out, 'number')}"
        return Summary(wrapped([head, *decision_lines(self._encoding), *data_lines(self)]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = tags.input_tags.categorical = True
        return tags


def _encoded(encoding: Encoding, X: Any, is_part: bool = False) -> Array:
    with single_thread():
        return encoding.apply(encoding.read(X, is_part))


def matched(X: Any, estimator: Any) -> Any:
    """Return X as a container, if it has the columns that a fitted estimator saw."""
    X = checked_container(X, getattr(estimator, "feature_names_in_", ()))
    match_columns(X, estimator)
    return X


class Input(NamedTuple):
    """The rows to fit to. Those of a Dask ``collection`` are a sample."""

    X: Any
    weights: Array
    collection: dask.Collection | None = None


def take_in(X: Any, sample_weight: Any, progress: Progress) -> Input:
    if not is_lazy(X):
        X = checked_container(X)
        return Input(X, check_weights(sample_weight, X.shape[0]))
    collection = dask.Collection.of(X)
    X, weights = collection.draw(sample_weight, progress)
    return Input(checked_container(X), weights, collection)


def fit_encoder(
    encoder: TableEncoder, given: Input, who: str, progress: Progress
) -> tuple[CodedTable, DistinctRows]:
    """Fit an encoder in place, and return what a clusterer need not find out again."""
    X, weights = given.X, given.weights
    match_columns(X, encoder, reset=True)
    settings = Settings.of(encoder, X)
    with progress.stage("Reading columns", "columns", X.shape[1]) as advance:
        table = read_table(
            X, weights, settings.kinds, settings.unused, settings.scaling in ("auto", "standard")
        )
        _check_adjusted(table, settings)
        encoding, distinct = fit_encoding(table, weights, settings)
        advance(X.shape[1])
    adopt(encoder, encoding)
    outliers = distinct.outliers
    encoder.outliers_ = given.collection.places[outliers] if given.collection else outliers
    warn_of_outliers(who, encoder.outliers_)
    encoder._notes = data_notes(weights, _missing_share(table, encoding, distinct))
    if given.collection:
        encoder._notes.append(f"These figures are of a sample from {len(given.collection)} rows")
    return table, distinct


def _check_adjusted(table: CodedTable, settings: Settings) -> None:
    for j in settings.adjusted.tolist():
        reading = table.schema.reading(j)
        if reading.kind == "text" or "identifier" in reading.reason:
            raise ValueError(
                f"adjust_for names column {table.schema.mention(j)}, in which hardly two rows "
                "agree. Name a batch or a number, or set its column_kinds."
            )


def adopt(encoder: TableEncoder, encoding: Encoding) -> None:
    encoder._encoding = encoding
    encoder.column_kinds_ = encoding.schema.kinds
    encoder.scaling_ = encoding.decisions.scaling
    encoder.feature_weights_ = encoding.decisions.weights
    encoder.transformed_ = encoding.features.unskewed_columns


def _missing_share(table: CodedTable, encoding: Encoding, distinct: DistinctRows) -> float:
    values = table.columns(encoding.features.codes.columns)
    if not np.isnan(values.min(initial=0)):
        return 0.0
    return Rows(values[distinct.index], distinct.weights).missing_share
