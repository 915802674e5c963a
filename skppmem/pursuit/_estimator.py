"""The scikit-learn clusterer that goes from a table to its clusters in one call."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator
from skppmem._input import dask
from skppmem._input.frames import is_lazy
from skppmem._input.numeric import match_columns
from skppmem._sample.table import DistinctRows
from skppmem._utils.typing import Seed
from skppmem._utils.validation import check_flag, check_integer
from skppmem.encoding import TableEncoder
from skppmem.encoding._estimator import Input, adopt, fit_encoder, matched, take_in
from skppmem.encoding._fitting import fit_encoding
from skppmem.encoding._settings import Settings, with_marked_categories
from skppmem.explain._description import describe
from skppmem.pursuit._choice import Choice, check_count, choose, results_by_count
from skppmem.pursuit._consensus import Consensus, find_consensus
from skppmem.pursuit._model import Model, Partition, fit_model
from skppmem.pursuit._outcome import apply_model
from skppmem.pursuit._predictor import Predictor
from skppmem.pursuit._report import Account, Verdict, report
from skppmem.pursuit._training import Training


class ProjectionPursuitClusterer(
    ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, Estimator
):
    """Find the clusters in a table, say what they are, and find a few directions that show them.

    A `TableEncoder` turns the table into numbers, and several methods propose partitions of those.
    The one that agrees best with the others wins, unless the rows are no more clustered than one
    cloud. A Gaussian mixture that follows the winner labels all rows, and a `PPGMMGATransformer`
    finds the view in which its groups lie apart.

    Parameters
    ----------
    n_clusters : int or None, default=None
        None lets the data decide, and one cluster is a possible answer.
    n_components : int or "auto", default="auto"
        Dimension of the embedding. It does not change the clusters.
    categorical_features : "from_dtype" or array-like of str, int or bool, default="from_dtype"
        Names, positions or a mask of further columns that are categories, such as integer codes.
        Text, booleans and categorical types always are.
    column_kinds, scaling, feature_weights
        They overrule the decisions about columns; see `TableEncoder`.
    keep_data : bool, default=True
        Keep a copy of the table, which `cut` needs.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the search for the view. The clusters do not depend on it.
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        0 is the largest cluster. Like ``embedding_``, it is a Dask array for a Dask collection.
    n_clusters_ : int
    n_components_ : int
    embedding_ : ndarray of shape (n_samples, n_components_)
        The training rows as `transform` gives them.
    profiles_ : dict of ndarray
        Each cluster's means and shares; see `profile`.
    rules_ : list of Bunch
        For each cluster: ``conditions``, up to three (column, "<=", ">" or "in", value) that all
        hold; their ``text``; and their ``precision`` and ``recall`` on the training rows.
    selection_results_ : dict of ndarray
        A row per count: ``n_clusters``, its ``support`` from 0 to 1, and the ``proposer`` of its
        best candidate.
    feature_importances_ : ndarray of shape (n_features,)
        The share of each column's variance that lies between the clusters.
    encoder_ : TableEncoder
        The fitted encoder, whose output was clustered.
    column_kinds_ : ndarray of shape (n_features,)
        "number", "category", "date" or "ignored".
    transformed_ : ndarray of int
        The skewed columns, which get a Yeo-Johnson transform.
    transformer_ : PPGMMGATransformer
        Fitted to the columns after that transform, with indicators in place of a category.
    clusterer_ : ModalEMClusterer
        The modes of the winner's Gaussians in the embedding. Above 20,000 rows, only a sample
        climbs to them.
    mixture_ : ParsimoniousGaussianMixture or None
        None if the clusters are exactly the modes of ``clusterer_``. Otherwise it has a component
        for each cluster, in the embedding.
    outliers_ : ndarray of int
        Rows that were left out of the fit because they lie far beyond all the others.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> ProjectionPursuitClusterer(random_state=0).fit(load_wine().data).n_clusters_
    3
    """

    _training: Training | None
    _consensus: Consensus | None
    _collection: dask.Collection | None
    _predictor: Predictor
    _verdict: Verdict
    _account: Account

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        n_components: int | str = "auto",
        categorical_features: Any = "from_dtype",
        column_kinds: dict[Any, str] | None = None,
        scaling: str = "auto",
        feature_weights: dict[Any, float] | None = None,
        keep_data: bool = True,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.categorical_features = categorical_features
        self.column_kinds = column_kinds
        self.scaling = scaling
        self.feature_weights = feature_weights
        self.keep_data = keep_data
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Any, y: object = None, sample_weight: ArrayLike | None = None
    ) -> ProjectionPursuitClusterer:
        """Find the clusters, their description and their view.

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
            workers = draft._workers()
            training, distinct = draft._encode(take_in(X, sample_weight, workers.progress))
            check_count(draft.n_clusters, len(distinct.index), training.counted.sum())
            consensus = find_consensus(training, distinct, workers)
            draft._conclude(training, consensus, choose(consensus, training, draft.n_clusters))
            draft._keep(training, consensus)
        return self

    def _check_settings(self) -> None:
        super()._check_settings()
        check_flag("keep_data", self.keep_data)
        if self.n_clusters is not None:
            check_integer("n_clusters", self.n_clusters, 1, ", or None")
        if not (isinstance(self.n_components, str) and self.n_components == "auto"):
            check_integer("n_components", self.n_components, 1, ", or 'auto'")

    def _encode(self, given: Input) -> tuple[Training, DistinctRows]:
        """Make every decision about the columns."""
        match_columns(given.X, self, reset=True)
        settings = deepcopy({name: getattr(self, name) for name in TableEncoder().get_params()})
        settings["column_kinds"] = with_marked_categories(
            settings["column_kinds"], self.categorical_features, given.X
        )
        self.encoder_ = encoder = TableEncoder(**settings)
        table, distinct = fit_encoder(encoder, given, type(self).__name__, self._workers().progress)
        self.column_kinds_, self.transformed_ = encoder.column_kinds_, encoder.transformed_
        self.outliers_, self._notes = encoder.outliers_, encoder._notes
        self._collection, self._column_names = given.collection, None
        return Training.of(table, given.weights, distinct, encoder._encoding), distinct

    def _conclude(self, training: Training, consensus: Consensus, choice: Choice) -> None:
        """Fit the model to the chosen partition, and say how it was chosen."""
        self.selection_results_, partitions = results_by_count(consensus, choice.candidates)
        self._verdict = Verdict(
            choice.proposer, choice.support, consensus.evidence, partitions, consensus.weights
        )
        self._show(fit_model(training, choice.partition), training, choice.partition)

    def _show(self, model: Model, training: Training, partition: Partition) -> None:
        """Label, embed and describe the rows. Nothing here changes a cluster."""
        workers = self._workers()
        settings = {name: getattr(self, name) for name in ("random_state", "n_jobs", "verbose")}
        outcome = apply_model(model, training, partition, self.n_components, settings, workers)
        self._predictor, self.n_clusters_ = outcome.predictor, model.n_clusters
        self.labels_, self.embedding_ = outcome.labels, outcome.embedding
        self.transformer_ = outcome.predictor.view.transformer
        self.n_components_ = self.transformer_.n_components_
        self.clusterer_, self.mixture_ = outcome.clusterer, outcome.mixture

        with workers.progress.stage("Describing clusters", "clusters", self.n_clusters_) as advance:
            found = describe(training.table, self.labels_, training.counted, partition.index)
            advance(self.n_clusters_)
        self.feature_importances_ = found.importances
        self.profiles_, self.rules_ = found.profiles, found.rules
        sizes = np.bincount(self.labels_), np.bincount(self.labels_, training.weights)
        self._account = Account(*sizes, found.phrases)
        if self._collection:
            self.labels_ = self._answer("labels", self._collection.X, self._collection.lengths)
            self.embedding_ = self._answer("embed", self._collection.X, self._collection.lengths)

    def _keep(self, training: Training, consensus: Consensus) -> None:
        self._training = self._consensus = None
        if self.keep_data:
            self._training = replace(training, table=training.table.copy())
            self._consensus = consensus

    def cut(self, n_clusters: int | None) -> ProjectionPursuitClusterer:
        """Return a fitted copy with this count, which equals a fresh fit with it but is quicker.

        Parameters
        ----------
        n_clusters : int or None

        Returns
        -------
        ProjectionPursuitClusterer
        """
        copy = self._copy("cut", n_clusters=n_clusters)
        with copy._draft(keep=True) as draft:
            training, consensus = draft._vote()
            draft._conclude(training, consensus, choose(consensus, training, n_clusters))
        return copy

    def _copy(self, method: str, **settings: Any) -> ProjectionPursuitClusterer:
        """Return a copy for a ``method`` to change. It shares the parts that are only replaced."""
        check_is_fitted(self)
        if self._training is None:
            raise ValueError(
                f"{method} needs the training rows, and this fit has none: it has keep_data=False, "
                "or was stored without them, as that of a Dask collection is. Fit again."
            )
        names = ["_training", "_consensus", "_collection", "_predictor", "labels_", "embedding_"]
        shared = [self._predictor.encoding, *(getattr(self, name) for name in names)]
        copy = object.__new__(type(self))
        copy.__dict__ = deepcopy(vars(self), {id(part): part for part in shared}) | settings
        return copy

    def _vote(self) -> tuple[Training, Consensus]:
        """Return the kept rows and their consensus, which is found anew if only they were kept."""
        assert self._training is not None
        if self._consensus is None:
            table, weights = self._training.table, self._training.weights
            encoding, distinct = fit_encoding(
                table, weights, Settings.of(self.encoder_, table.values)
            )
            adopt(self.encoder_, encoding)
            self.transformed_ = self.encoder_.transformed_
            self._training = Training.of(table, weights, distinct, encoding)
            self._consensus = find_consensus(self._training, distinct, self._workers())
        return self._training, self._consensus

    def _answer(self, question: str, X: Any, lengths: list[int] | None = None) -> Any:
        check_is_fitted(self)
        if not is_lazy(X):
            return self._predictor.answer(question, matched(X, self), self._workers())
        width = {"embed": [self.n_components_], "probabilities": [self.n_clusters_]}
        empty = np.zeros((0, *width.get(question, [])), np.intp if question == "labels" else float)
        return dask.mapped(
            self, partial(self._predictor.answer, question, is_part=True), X, empty, lengths
        )

    def fit_predict(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> Any:
        """Fit to X, and return ``labels_``."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def transform(self, X: Any) -> Any:
        """Embed X, in units of the groups' standard deviation: shape (n_samples, n_components_)."""
        embedding = self._answer("embed", X)
        return dask.as_output(self, embedding, X) if is_lazy(X) else embedding

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def predict(self, X: Any) -> Any:
        """Return the cluster of each row of X, shape (n_samples,). An unseen level is missing."""
        return self._answer("labels", X)

    def predict_proba(self, X: Any) -> Any:
        """Return each cluster's probability, shape (n_samples, n_clusters_)."""
        return self._answer("probabilities", X)

    def score_samples(self, X: Any) -> Any:
        """Return how typical of some cluster each row is, shape (n_samples,). Low is untypical.

        This is the model's log density of the encoded row.
        """
        return self._answer("log_density", X)

    def score(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log density of the embedded X, less that under one Gaussian.

        It can judge ``n_components``. To judge ``n_clusters``, see ``selection_results_``.
        """
        rows = np.asarray(self._answer("embed", X))
        return self.clusterer_.score(rows, sample_weight=sample_weight)

    def summary(self) -> str:
        """Return a short text: each cluster's size, rule and telling columns, and the support."""
        check_is_fitted(self)
        return report(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if state.get("_collection"):  # whose graph may hold all the data
            state |= dict.fromkeys(
                ["_collection", "_training", "_consensus", "labels_", "embedding_"]
            )
        return state
