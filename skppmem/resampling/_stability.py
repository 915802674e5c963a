"""Cluster-wise stability under resampling (Hennig 2007)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch, get_tags
from sklearn.utils.validation import has_fit_parameter

from skppmem._input.frames import as_table, take_rows
from skppmem._sample.sampling import Sample
from skppmem._utils.numerics import nonzero_or_one
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_common_settings,
    check_integer,
    check_weights,
)

# The share of the rows that a bootstrap sample holds. Copies are left out, since they would be
# taken for tight groups.
_KEPT = 1 - np.exp(-1)

_NOISE = -1


def stability(
    estimator: Any,
    X: Any,
    *,
    n_resamples: int = 50,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Bunch:
    """Refit a clusterer on resamples of the rows, and see which clusters come back.

    Each resample holds 63% of the rows, as a bootstrap sample does, but each of them once.

    Parameters
    ----------
    estimator : any clusterer or pipeline with ``fit_predict``
        It is cloned, and stays as it is. A negative label is noise, and becomes -1.
    X : table of shape (n_samples, n_features)
        Or (n_samples, n_samples), for an estimator that takes precomputed distances.
    n_resamples : int, default=50
    sample_weight : array-like of shape (n_samples,) or None, default=None
        How many times each row counts. It goes to every step that takes it, however nested, unless
        the step has declined it by ``set_fit_request``. The last step must take it.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the resamples, and of any part of the estimator that has none.
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Returns
    -------
    Bunch
        labels : ndarray of shape (n_samples,)
            Of the fit to all rows.
        clusters : ndarray of shape (n_clusters,)
            Its distinct labels, without -1.
        jaccard : ndarray of shape (n_clusters,)
            Each cluster's Jaccard index with its best match, averaged over the resamples. Above
            0.8 a cluster is stable; below 0.6 it should not be trusted.
        n_clusters : ndarray of shape (n_resamples,)
            The count in each resample.
        agreement : ndarray of shape (n_samples,)
            The share of a row's resamples in which it fell in its cluster's best match.

    Examples
    --------
    >>> from sklearn.cluster import KMeans
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs(90, centers=[[0, 0], [9, 0]], random_state=0)
    >>> stability(KMeans(2), X, n_resamples=4, random_state=0).jaccard
    array([1., 1.])
    """
    check_common_settings(random_state, n_jobs, verbose)
    check_integer("n_resamples", n_resamples, 2)
    if not hasattr(estimator, "fit_predict"):
        raise TypeError(f"estimator must have fit_predict, as clusterers do; got {estimator!r}.")
    rng = as_generator(random_state)
    if hasattr(X, "npartitions"):
        raise TypeError("stability needs a table in memory. Pass X.compute(), or a sample of X.")
    if isinstance(X, list | tuple) and len(X) and np.ndim(X[0]):
        X = as_table(X)
    weights = check_weights(sample_weight, X.shape[0] if hasattr(X, "shape") else len(X))
    is_weighted = sample_weight is not None

    labels = _fit_predict(X, _seeded(estimator, rng), None, weights if is_weighted else None)
    resamples = _draw_resamples(weights, n_resamples, rng)
    tasks = [
        (X, _seeded(estimator, rng), sample.index, sample.weights if is_weighted else None)
        for sample in resamples
    ]
    tally = _Tally(labels)
    workers = Workers(n_jobs, Progress(bool(verbose)), prefer="processes")
    stage = workers.progress.stage("Refitting", "resamples", n_resamples)
    with workers.sharing([X]), stage as advance:
        for sample, new_labels in zip(resamples, workers.map(_fit_predict, tasks), strict=True):
            tally.add(sample, new_labels)
            advance(1)

    is_cluster = tally.clusters != _NOISE
    return Bunch(
        labels=labels,
        clusters=tally.clusters[is_cluster],
        jaccard=(tally.jaccard_sums / np.maximum(tally.times_cluster_seen, 1))[is_cluster],
        n_clusters=np.array(tally.n_clusters),
        agreement=tally.times_row_agreed / tally.times_row_seen,
    )


class _Tally:
    """Running sums of how well the resamples recover the clusters of some ``labels`` (n,)."""

    def __init__(self, labels: Array) -> None:
        self.clusters, self._codes = np.unique(labels, return_inverse=True)
        self.jaccard_sums = np.zeros(len(self.clusters))
        self.times_cluster_seen = np.zeros(len(self.clusters))
        self.times_row_agreed = np.zeros(len(labels))
        self.times_row_seen = np.zeros(len(labels))
        self.n_clusters: list[int] = []

    def add(self, sample: Sample, new_labels: Array) -> None:
        """Match each cluster with its most similar new one, given the labels (m,) of a resample."""
        old_codes = self._codes[sample.index]
        new_clusters, new_codes = np.unique(new_labels, return_inverse=True)
        intersections = np.zeros((len(self.clusters), len(new_clusters)))
        np.add.at(intersections, (old_codes, new_codes), sample.weights)
        unions = (
            intersections.sum(axis=1, keepdims=True) + intersections.sum(axis=0) - intersections
        )
        # Noise is compared only with noise.
        is_comparable = (self.clusters == _NOISE)[:, None] == (new_clusters == _NOISE)
        jaccard = np.where(is_comparable, intersections / nonzero_or_one(unions), 0)

        self.jaccard_sums += jaccard.max(axis=1)
        self.times_cluster_seen += intersections.any(axis=1)
        is_in_match = jaccard.argmax(axis=1)[old_codes] == new_codes
        self.times_row_agreed[sample.index] += is_in_match & is_comparable[old_codes, new_codes]
        self.times_row_seen[sample.index] += 1
        self.n_clusters.append(int(np.count_nonzero(new_clusters != _NOISE)))


def _draw_resamples(weights: Array, count: int, rng: np.random.Generator) -> list[Sample]:
    """Draw so many resamples of rows with these ``weights``. Each pair covers all the rows."""
    # A row that counts several times is that many observations, each kept or not by itself.
    further_copies = np.maximum(np.floor(weights) - 1, 0)
    resamples = []
    for draw in range(count):
        if draw % 2 == 0:
            quantiles = (rng.permutation(len(weights)) + 0.5) / len(weights)
        else:
            quantiles = 1 - quantiles
        is_kept = quantiles < _KEPT
        kept_copies = rng.binomial(further_copies.astype(np.int64), _KEPT)
        counts = np.where(is_kept, weights - further_copies, 0) + kept_copies
        rows = np.flatnonzero(is_kept | (counts > 0))
        resamples.append(Sample(rows, counts[rows]))
    return resamples


def _seeded(estimator: Any, rng: np.random.Generator) -> Any:
    fresh = clone(estimator)
    seeds = {
        name: int(rng.integers(2**31))
        for name, value in fresh.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    }
    return fresh.set_params(**seeds)


def _takes_weights(estimator: Any) -> bool:
    return hasattr(estimator, "fit") and has_fit_parameter(estimator, "sample_weight")


def _parts(estimator: Any) -> list[tuple[str, Any]]:
    """Return the named steps of a pipeline, a union of features, or a column transformer."""
    lists = (
        getattr(estimator, name, None) for name in ("steps", "transformer_list", "transformers")
    )
    return [(name, step) for name, step, *_ in next((each for each in lists if each), [])]


def _request_weights(estimator: Any) -> None:
    """Have every step ask for the weights that takes them, and has made no request yet."""
    for _, step in _parts(estimator):
        _request_weights(step)
    if _takes_weights(estimator) and hasattr(estimator, "set_fit_request"):
        request = getattr(estimator.get_metadata_routing(), "fit", None)
        if request is not None and request.requests.get("sample_weight") is None:
            estimator.set_fit_request(sample_weight=True)


def _final_step(estimator: Any) -> Any:
    return _final_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def _fit_predict(X: Any, estimator: Any, rows: Array | None, weights: Array | None) -> Array:
    """Return the labels of some rows. All the negative ones are noise, and become -1."""
    if rows is not None:
        X = take_rows(X, rows)
        if _is_pairwise(estimator):
            X = X.iloc[:, rows] if hasattr(X, "iloc") else X[:, rows]
    labels = np.asarray(_fit_weighted(estimator, X, weights))
    return np.where(labels < 0, _NOISE, labels) if labels.dtype.kind in "if" else labels


def _is_pairwise(estimator: Any) -> bool:
    """Tell whether X holds distances or affinities. Not every estimator's tag says so."""
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        return _is_pairwise(steps[0])
    tagged = hasattr(estimator, "__sklearn_tags__") and get_tags(estimator).input_tags.pairwise
    settings = (getattr(estimator, name, None) for name in ("metric", "affinity"))
    return tagged or any(isinstance(each, str) and each == "precomputed" for each in settings)


def _fit_weighted(estimator: Any, X: Any, weights: Array | None) -> Any:
    if weights is None:
        return estimator.fit_predict(X)
    last = _final_step(estimator)
    if not _takes_weights(last):
        raise TypeError(f"{type(last).__name__} takes no sample_weight. Repeat the rows.")
    if not isinstance(estimator, Pipeline):
        return estimator.fit_predict(X, sample_weight=weights)
    # Only routing reaches the steps inside a column transformer or a union of features.
    with config_context(enable_metadata_routing=True):
        _request_weights(estimator)
        return estimator.fit_predict(X, sample_weight=weights)
