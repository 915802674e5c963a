"""The scikit-learn clusterer that goes from a table to its clusters in one call."""

from __future__ import annotations

from copy import deepcopy
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator, data_lines
from skppmem._input.numeric import match_columns
from skppmem._utils.typing import Seed
from skppmem._utils.validation import check_integer, check_weights
from skppmem.explain._profiles import profile_table, telling_phrases
from skppmem.explain._rules import find_rules
from skppmem.pursuit import _lazy
from skppmem.pursuit._assign import Assigner
from skppmem.pursuit._conclusion import conclude
from skppmem.pursuit._election import Election, elect
from skppmem.pursuit._format2 import EarlierModel, migrated
from skppmem.pursuit._intake import Intake, Training, container, take_in
from skppmem.pursuit._model import Model, View
from skppmem.pursuit._prepare import Preparation
from skppmem.pursuit._report import Account, report
from skppmem.pursuit._view import Layout

# What does not depend on the count, and yet must not be shared with a copy.
_KEPT = {
    "n_features_in_",
    "feature_names_in_",
    "outliers_",
    "column_kinds_",
    "_sklearn_output_config",
}


class ProjectionPursuitClusterer(
    ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, Estimator
):
    """Find the clusters in a table, say what they are, and find a few directions that show them.

    Several proposers offer partitions of the prepared rows, the modes of a projection among them.
    The one that agrees best with the others wins, unless the rows are no more clustered than one
    cloud. A `PPGMMGATransformer` then finds the view in which the winner's groups lie apart.

    Parameters
    ----------
    n_clusters : int or None, default=None
        None lets the data decide, and one cluster is a possible answer.
    n_components : int or "auto", default="auto"
        Dimension of the embedding. It does not change the clusters.
    categorical_features : "from_dtype" or array-like of str, int or bool, default="from_dtype"
        Names, positions or a mask of further columns that are categories, such as integer codes.
        Text, booleans and categorical types always are.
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

    _NEW_SETTINGS: ClassVar = {"categorical_features": "from_dtype"}

    # The fitted parts are kept as plain tuples, so that a stored fit names no private class.
    _intake: Any
    _training: Any
    _election: Any
    _layout: Any
    _assigner: Any
    _account: Any

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        n_components: int | str = "auto",
        categorical_features: Any = "from_dtype",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.categorical_features = categorical_features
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
            draft._elect(X, sample_weight)
            draft._conclude()
        return self

    def _check_settings(self) -> None:
        if self.n_clusters is not None:
            check_integer("n_clusters", self.n_clusters, 1, ", or None")
        if not (isinstance(self.n_components, str) and self.n_components == "auto"):
            check_integer("n_components", self.n_components, 1, ", or 'auto'")

    def _elect(self, X: Any, sample_weight: Any) -> None:
        workers, places = self._workers(), None
        self._collection = (X, _lazy.lengths_of(X)) if _lazy.is_lazy(X) else None
        if self._collection:
            X, sample_weight, places = _lazy.draw(
                *self._collection, sample_weight, workers.progress
            )
        X = container(X)
        match_columns(X, self, reset=True)
        weights = check_weights(sample_weight, X.shape[0])
        intake, training = take_in(X, weights, self.categorical_features, workers.progress)
        with workers.progress.stage("Examining rows", "rows", len(weights)) as advance:
            table = training.examined(intake, type(self).__name__, places)
            advance(len(weights))
        self._note_data(table)
        if self._collection:
            self._notes.append(
                f"These figures are of a sample from {sum(self._collection[1])} rows"
            )
        self.outliers_ = table.outliers if places is None else places[table.outliers]
        self.column_kinds_, self._column_names = intake.kinds, None
        self._intake, self._training = tuple(intake), tuple(training._replace(wild=table.outliers))
        self._election = tuple(elect(table, intake, self.n_clusters, workers))

    def _conclude(self) -> None:
        intake, training = Intake(*self._intake), Training(*self._training)
        election, schema = Election(*self._election), intake.schema
        outcome, workers = election.decide(self.n_clusters), self._workers()
        settings = {name: getattr(self, name) for name in ("random_state", "n_jobs", "verbose")}
        model, labels, self.embedding_, self.clusterer_, self.mixture_ = conclude(
            intake, training, election, outcome.assigner, self.n_components, settings, workers
        )
        self.labels_, self.n_clusters_ = labels, int(model.assigner.owners.max()) + 1
        self.transformer_, self.n_components_ = model.transformer, len(model.whitener)
        self.transformed_, self._whitener = model.layout.transformed, model.whitener
        self._layout, self._assigner = tuple(model.layout), tuple(model.assigner)
        self.selection_results_, partitions = election.results(outcome)

        with workers.progress.stage("Describing clusters", "clusters", self.n_clusters_) as advance:
            counted = training.tally(schema, labels)
            tame = training.tally(schema, labels, training.wild) if len(training.wild) else counted
            self.feature_importances_ = tame.between_shares(schema.n_columns)
            self.profiles_ = profile_table(counted, schema, training.matrix is not None)
            fetch = partial(training.columns, schema)
            self.rules_ = find_rules(schema, tame, fetch, labels, training.weights)
            advance(self.n_clusters_)
        self._account = tuple(
            Account(
                outcome.proposer,
                outcome.support,
                election.evidence,
                np.stack([np.bincount(labels), np.bincount(labels, training.weights)]),
                telling_phrases(tame, schema),
                election.unrelated(intake.coded),
                partitions,
                election.space[1],
            )
        )
        if self._collection:
            self.labels_ = self._answer("labels", *self._collection)
            self.embedding_ = self._answer("embed", *self._collection)

    def cut(self, n_clusters: int | None) -> ProjectionPursuitClusterer:
        """Return a fitted copy with this count, which equals a fresh fit with it but is quicker.

        Parameters
        ----------
        n_clusters : int or None

        Returns
        -------
        ProjectionPursuitClusterer
        """
        check_is_fitted(self)
        if self._training is None:
            raise ValueError(
                "This fit lacks its training rows, because it was stored by release 0.2.0 or from "
                f"a Dask collection. Fit again, with n_clusters={n_clusters}."
            )
        copy = object.__new__(type(self))
        copy.__dict__ = vars(self) | deepcopy(self.get_params()) | {"n_clusters": n_clusters}
        with copy._draft() as draft:
            for key in _KEPT & vars(self).keys():
                setattr(draft, key, deepcopy(getattr(self, key)))
            draft._conclude()
        return copy

    def _model(self) -> View:
        check_is_fitted(self)
        view = Intake(*self._intake), Layout(*self._layout), self.transformer_, self._whitener
        if self._election is None:
            return EarlierModel(*view, self.clusterer_ if self.mixture_ is None else self.mixture_)
        preparation = Preparation(*Election(*self._election).preparation)
        return Model(*view, preparation, Assigner(*self._assigner))

    def _answer(self, question: str, X: Any, lengths: list[int] | None = None) -> Any:
        model = self._model()
        if not _lazy.is_lazy(X):
            match_columns(X := container(X), self)
            return model.answer(question, X, self._workers())
        match_columns(_lazy.header(X), self)
        width = {"embed": [self.n_components_], "probabilities": [self.n_clusters_]}
        empty = np.zeros((0, *width.get(question, [])), np.intp if question == "labels" else float)
        return _lazy.answer(model, question, X, empty, lengths)

    def fit_predict(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> Any:
        """Fit to X, and return ``labels_``."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def transform(self, X: Any) -> Any:
        """Embed X, in units of the groups' standard deviation: shape (n_samples, n_components_)."""
        return self._answer("embed", X)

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
        """Return how typical of some cluster each row is, in all the columns used.

        This is a log density of the standardised columns, shape (n_samples,). Low is untypical.
        """
        return self._answer("typicality", X)

    def score(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log density of the embedded X, less that under one Gaussian.

        It can judge ``n_components``. To judge ``n_clusters``, see ``selection_results_``.
        """
        rows = np.asarray(self._answer("embed", X))
        return self.clusterer_.score(rows, sample_weight=sample_weight)

    def summary(self) -> str:
        """Return a short text: each cluster's size, rule and telling columns, and the support."""
        check_is_fitted(self)
        account = None if self._account is None else Account(*self._account)
        return report(self, Intake(*self._intake).schema, account, data_lines(self))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if state.get("_collection"):  # whose graph may hold all the data
            state |= dict.fromkeys(["_collection", "_training", "labels_", "embedding_"])
        return state

    def _migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return migrated(state)
