"""The steps of ``assign`` and ``drift``, from a result and new rows to their tables."""

from functools import partial
from typing import Any

import numpy as np

from skppmem._input.frames import object_array
from skppmem._utils.parallel import Workers
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem.encoding.columns.by_name import match_by_name
from skppmem.encoding.columns.new_rows import read_new_rows
from skppmem.encoding.columns.table import ParsedTable
from skppmem.pursuit.baseline.drift import find_drift
from skppmem.pursuit.baseline.record import Baseline
from skppmem.pursuit.baseline.typicality import Typicality
from skppmem.pursuit.model.predictor import Predictor


def assign_rows(
    estimator: Any, predictor: Predictor, baseline: Baseline, X: Any, workers: Workers
) -> dict[str, Array]:
    encoding = predictor.encoding
    needed = encoding.needed_columns
    X, positions = match_by_name(X, estimator, encoding.schema, needed, wanted=needed)
    with single_thread():
        table = encoding.read(X, positions=positions)
        labels, probabilities, typicality = _score(predictor, baseline.typicality, table, workers)
    clusters = predictor.to_public(labels)
    return {
        "cluster": clusters,
        "name": object_array(estimator.cluster_names_)[clusters],
        "probability": probabilities,
        "typicality": typicality,
    }


def compare_batch(
    estimator: Any, predictor: Predictor, baseline: Baseline, X: Any, workers: Workers
) -> dict[str, Array]:
    schema = predictor.encoding.schema
    read_at_fit = np.flatnonzero(schema.kinds[: schema.n_given] != "ignored").tolist()
    needed = predictor.encoding.needed_columns
    X, positions = match_by_name(X, estimator, schema, needed, wanted={*read_at_fit, *needed})
    with single_thread():
        rows = read_new_rows(X, schema, positions=positions)
        labels, _, typicality = _score(predictor, baseline.typicality, rows.table, workers)
        return find_drift(
            baseline,
            rows,
            columns=np.intersect1d(read_at_fit, list(positions.values())),
            labels=labels,
            typicality=typicality,
            numbers=predictor.public_numbers,
        )


def _score(
    predictor: Predictor, typicality: Typicality, table: ParsedTable, workers: Workers
) -> tuple[Array, Array, Array]:
    """Return each row's cluster in the model, the probability of that, and its typicality."""
    on_block = partial(_score_block, predictor, typicality)
    labels, probabilities, shares = predictor.encoding.map_blocks(on_block, table, workers).T
    return labels.astype(np.intp), probabilities, shares


def _score_block(predictor: Predictor, typicality: Typicality, table: ParsedTable) -> Array:
    X = predictor.encode_for_model(table)
    labels = predictor.model.labels(X)
    probabilities = predictor.model.probabilities(X)[np.arange(len(X)), labels]
    shares = typicality.of_rows(predictor.encoding.unreduced(table), labels)
    return np.column_stack([labels, probabilities, shares])
