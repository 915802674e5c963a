"""The scikit-learn transformer from any table to dense numbers."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator, data_lines, data_notes, warn_of_wild_values
from skppmem._input import dask
from skppmem._input.frames import is_lazy
from skppmem._input.numeric import match_columns
from skppmem._sample.rows import Rows
from skppmem._utils.progress import Progress
from skppmem._utils.summary import Summary, counted, wrapped
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._encoding import Encoding
from skppmem.encoding._fitting import encode_table
from skppmem.encoding._report import decision_lines
from skppmem.encoding._settings import check_adjusted_columns, check_encoder_settings
from skppmem.encoding.columns.container import InputData, check_new_container, load_input
from skppmem.encoding.columns.reading import read_table
from skppmem.encoding.columns.suspects import name_codes


class TableEncoder(TransformerMixin, Estimator):
    """Turn any table into dense, complete and comparable numbers.

    It decides the kind of each column, the scaling of the numbers and the weight of each category.
    Each decision shows in an attribute and in `summary`, and a setting overrules it. Columns are
    given by name or by position.

    Parameters
    ----------
    column_kinds : dict or None, default=None
        From a column to "number", "category", "date", "text", "tags", "vector" or "ignored".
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
    missing_values : list, dict or None, default=None
        Numbers, texts or dates that stand for "missing", such as 99, "refused" or "9999-12-31": a
        list for all the columns, or a dict from a column to its list. They hold for new rows too.

    Attributes
    ----------
    column_kinds_ : ndarray of shape (n_features,)
    scaling_ : str
        Never "auto".
    feature_weights_ : ndarray of shape (n_features,)
        1 for a number, and for a category as far as the other columns predict it. Tags and
        vectors have the largest weight of their parts.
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
        missing_values: Any = None,
    ) -> None:
        self.column_kinds = column_kinds
        self.scaling = scaling
        self.feature_weights = feature_weights
        self.adjust_for = adjust_for
        self.missing_values = missing_values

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
            data = load_input(X, sample_weight, Progress())
            fit_encoder(draft, data, type(self).__name__, Progress())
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
        if not is_lazy(X):
            return _encode_new_rows(self._encoding, check_new_container(X, self))
        encode_partition = partial(_encode_new_rows, self._encoding, is_part=True)
        no_rows = np.zeros((0, len(self._encoding.columns)))
        encoded = dask.map_partitions(self, encode_partition, X, no_rows)
        return dask.as_output(self, encoded, X)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Name the output: a column's own name, "column=level", or "component 1" and so on."""
        check_is_fitted(self)
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array(self._encoding.names(list(names)), dtype=object)

    def summary(self) -> str:
        """Return a short text on each decision that was made."""
        check_is_fitted(self)
        n_out = len(self._encoding.columns)
        head = f"{counted(self.n_features_in_, 'column')} encoded as {counted(n_out, 'number')}"
        return Summary(wrapped([head, *decision_lines(self._encoding), *data_lines(self)]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = tags.input_tags.categorical = True
        return tags


def _encode_new_rows(encoding: Encoding, X: Any, is_part: bool = False) -> Array:
    with single_thread():
        return encoding.encode_all(encoding.read(X, is_part))


def fit_encoder(
    encoder: TableEncoder, data: InputData, estimator_name: str, progress: Progress
) -> EncodedTable:
    """Fit an encoder in place, and return the table that it was fitted to.

    A warning names the estimator that the user has called.
    """
    X = data.X
    match_columns(X, encoder, reset=True)
    settings = check_encoder_settings(encoder, X)
    with progress.stage("Reading columns", "columns", X.shape[1]) as advance:
        parsed = read_table(
            X,
            data.weights,
            settings.kinds,
            settings.missing_values,
            unused=settings.unused,
            finds_flags=settings.scaling in ("auto", "standard"),
            is_sample=data.is_sample,
        )
        check_adjusted_columns(parsed.schema, settings)
        table, distinct = encode_table(parsed, data.weights, settings)
        advance(X.shape[1])

    set_encoding(encoder, table.encoding)
    encoder.outliers_ = distinct.outliers
    encoder._notes = data_notes(data.weights, _missing_share(table))
    if data.collection is not None:
        encoder.outliers_ = data.collection.sampled_rows[distinct.outliers]
        encoder._notes.append(f"These figures are of a sample from {len(data.collection)} rows")
    codes_among = partial(name_codes, parsed, unused=settings.unused)
    warn_of_wild_values(
        estimator_name, encoder.outliers_, codes_among, data.weights, table.fit_weights
    )
    return table


def set_encoding(encoder: TableEncoder, encoding: Encoding) -> None:
    """Give an encoder its fitted encoding, and the attributes that show it."""
    schema = encoding.schema
    encoder._encoding = encoding
    encoder.column_kinds_ = schema.kinds[: schema.n_given]
    encoder.scaling_ = encoding.decisions.scaling
    encoder.feature_weights_ = encoding.decisions.weights[: schema.n_given]
    encoder.transformed_ = encoding.feature_map.transformed_columns


def _missing_share(table: EncodedTable) -> float:
    values = table.parsed.columns(table.encoding.feature_map.columns)
    if not np.isnan(values.min(initial=0)):
        return 0.0
    return Rows(values[table.distinct.index], table.distinct.weights).missing_share
