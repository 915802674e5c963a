"""Reading the labels y, and pairing them with the distinct rows of X."""

from __future__ import annotations

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import column_or_1d

from skppmem._input.frames import as_list, object_array
from skppmem._input.text import is_missing_label
from skppmem._sample.rows import Rows
from skppmem._sample.table import Table
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration
from skppmem.mixture.em.labelled import UNLABELLED


class LabelledRows(NamedTuple):
    """Distinct rows, and what is known of their classes."""

    rows: Rows
    labels: Array  # (n,), the number of each row's class, or UNLABELLED
    classes: Array  # (C,), the user's labels
    evidence: Array | None  # (n,), as in a `Table`

    @property
    def has_unlabelled(self) -> bool:
        return bool((self.labels == UNLABELLED).any())

    @property
    def observations(self) -> Array:
        """The number (n,) of separate observations that each row is."""
        return self.rows.weights if self.evidence is None else self.evidence

    @property
    def class_counts(self) -> Array:
        """The weight (C,) of each class's labelled rows."""
        is_labelled = self.labels != UNLABELLED
        return np.bincount(self.labels[is_labelled], self.rows.weights[is_labelled])


def read_labels(y: Any, unknown_label: Any, weights: Array) -> tuple[Array, Array]:
    """Return the sorted classes (C,), and the number (n,) of each row's class or `UNLABELLED`.

    A row of weight 0 is left out, so its label makes no class.
    """
    distinct, codes = _factorize(_as_column(y, len(weights)))
    is_class = np.bincount(codes, weights) > 0
    is_class &= [not _is_unknown(label, unknown_label) for label in distinct]
    for i in np.flatnonzero(is_class):
        if is_missing_label(distinct[i]):
            rows = enumeration("row", np.flatnonzero(codes == i))
            raise ValueError(
                f"y has no label (NaN or None) in {rows}. Drop such rows, or set "
                "unknown_label=float('nan') to use them as unlabelled."
            )
        if isinstance(distinct[i], Real) and not float(distinct[i]).is_integer():
            raise ValueError(
                f"Unknown label type: continuous. y has the value {distinct[i]}, but must name "
                "classes. If such numbers are classes, pass them as text."
            )

    order = _sorted_order(distinct, np.flatnonzero(is_class))
    numbers = np.full(len(distinct), UNLABELLED)
    numbers[order] = np.arange(len(order))
    return _with_plain_type(distinct[order]), numbers[codes]


def _as_column(y: Any, n_rows: int) -> Array:
    if y is None:
        raise ValueError(
            "MixtureClassifier requires y to be passed, but the target y is None. To find groups "
            "without labels, use ParsimoniousGaussianMixture."
        )
    cells = as_list(y)
    if isinstance(y, list | tuple):
        # Left to itself, NumPy would turn a number among texts into a text.
        labels = np.array(y, dtype=object)
    elif isinstance(cells, list) and np.ndim(y) <= 1:
        labels = object_array(cells)
    else:
        labels = np.asarray(cells)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"y must hold one label for each of the {n_rows} rows of X; got shape {labels.shape}."
        )
    column: Array = column_or_1d(labels, warn=True)
    return column


def _factorize(labels: Array) -> tuple[Array, Array]:
    """Return the distinct labels, and each row's index (n,) among them."""
    if labels.dtype != object:
        distinct, codes = np.unique(labels, return_inverse=True)
        return distinct, codes
    index: dict[Any, int] = {}
    try:
        codes = np.array([index.setdefault(label, len(index)) for label in labels.tolist()])
    except TypeError:
        raise ValueError("y holds lists or the like. Give each row a single label.") from None
    return object_array(list(index)), codes


def _is_unknown(label: Any, unknown_label: Any) -> bool:
    if unknown_label is None:
        return False
    if is_missing_label(label) or is_missing_label(unknown_label):
        return is_missing_label(label) and is_missing_label(unknown_label)
    if isinstance(label, str):  # an array of texts holds -1 as "-1"
        return label == str(unknown_label)
    return bool(label == unknown_label)


def _sorted_order(distinct: Array, index: Array) -> list[int]:
    """Sort an ``index`` by its labels; by their text, if they cannot be compared."""
    try:
        return sorted(index.tolist(), key=lambda i: distinct[i])
    except TypeError:
        return sorted(index.tolist(), key=lambda i: repr(distinct[i]))


def _with_plain_type(classes: Array) -> Array:
    """Turn objects that are all numbers or booleans into such, as scikit-learn's metrics need."""
    if classes.dtype == object and all(isinstance(each, Real | np.bool_) for each in classes):
        return np.array(classes.tolist())
    return classes


def match_classes(classes: Array, fitted_classes: Array) -> Array:
    """Return the number of each of the ``classes`` among the fitted ones, or `UNLABELLED`."""
    numbers = {label: number for number, label in enumerate(fitted_classes)}
    return np.array([numbers.get(label, UNLABELLED) for label in classes], dtype=np.intp)


def pair_with_rows(table: Table, rows: Rows, classes: Array, labels: Array) -> LabelledRows:
    """Give the ``labels`` of the user's rows to ``rows``, which are the table's distinct ones.

    A row whose copies differ in their label stands once for each label.
    """
    is_used = (table.place >= 0) & (table.weights > 0)
    _check_classes(classes, labels[is_used])
    n_codes = len(classes) + 1
    keys = table.place[is_used] * n_codes + (labels[is_used] - UNLABELLED)
    distinct_keys, inverse = np.unique(keys, return_inverse=True)
    places, codes = np.divmod(distinct_keys, n_codes)
    weights = np.bincount(inverse, table.weights[is_used])

    evidence = None
    if table.evidence is not None:
        evidence = weights * (table.evidence / rows.weights)[places]
    return LabelledRows(rows.take(places, weights), codes + UNLABELLED, classes, evidence)


def _check_classes(classes: Array, labels: Array) -> None:
    if len(classes) < 2:
        found = f"only one class, {name_of(classes[0])}" if len(classes) else "no labelled row"
        raise ValueError(
            f"y has {found}. A classifier needs labelled rows of at least two classes, with a "
            "positive weight. For the density of one class, use ParsimoniousGaussianMixture."
        )
    without_rows = np.setdiff1d(np.arange(len(classes)), labels)
    if len(without_rows):
        raise ValueError(
            f"Every value is missing in the rows of {name_classes(classes[without_rows])}. "
            "Drop those rows."
        )


def name_of(label: Any) -> str:
    """Write a label for a message; text has quotes."""
    return repr(str(label)) if isinstance(label, str) else str(label)


def name_classes(classes: Array) -> str:
    """Write "class 'a'", or "classes 'a', 'b'"."""
    return enumeration("class", [name_of(label) for label in classes], plural="classes")
