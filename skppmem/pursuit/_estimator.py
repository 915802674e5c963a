"""The scikit-learn clusterer that goes from a table to its clusters in one call."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator
from skppmem._input import dask
from skppmem._input.frames import is_lazy
from skppmem._input.numeric import match_columns
from skppmem._sample.sampling import even_sample
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import check_flag, check_integer, is_integer
from skppmem.encoding import TableEncoder
from skppmem.encoding._estimator import fit_encoder, set_encoding
from skppmem.encoding._fitting import SAMPLE_ROWS, encode_table
from skppmem.encoding._settings import check_encoder_settings, with_categorical_features
from skppmem.encoding.columns.container import InputData, check_new_container, load_input
from skppmem.explain._description import describe
from skppmem.pursuit._result import apply_model, find_exemplars
from skppmem.pursuit._steps import merged, model_of, split
from skppmem.pursuit._training import Sample, Training
from skppmem.pursuit.constraints.choice import (
    choose,
    differs,
    results_by_count,
    rivals,
    warn_of_limits,
)
from skppmem.pursuit.constraints.refits import Earlier
from skppmem.pursuit.constraints.settings import (
    Known,
    Wishes,
    check_min_size,
    check_separation,
    count_range,
    least_separation,
)
from skppmem.pursuit.model.edits import Edit
from skppmem.pursuit.model.fitting import Model
from skppmem.pursuit.model.predictor import Predictor, label_rows
from skppmem.pursuit.report.page import page
from skppmem.pursuit.report.summary import EDITED, Account, Verdict, report
from skppmem.pursuit.selection.consensus import Consensus, find_consensus


class ProjectionPursuitClusterer(
    ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, Estimator
):
    """Find the clusters in a table, say what they are, and find a few directions that show them.

    A `TableEncoder` turns the table into numbers, and several methods propose partitions of those.
    None may merge groups that lie plainly apart. The one that agrees best with the others wins
    [1]_, unless the rows are no more clustered than one cloud. A Gaussian mixture that follows the
    winner labels all rows, and a `PPGMMGATransformer` finds the view in which its groups lie
    apart [2]_.

    Parameters
    ----------
    n_clusters : int, (int, int) or None, default=None
        A count, or the fewest and the most. None lets the data decide, and one cluster is a
        possible answer.
    n_components : int or "auto", default="auto"
        Dimension of the embedding. It does not change the clusters.
    categorical_features : "from_dtype" or array-like of str, int or bool, default="from_dtype"
        Names, positions or a mask of further columns that are categories, such as integer codes.
    column_kinds : dict or None, default=None
        From a column to its kind. This and the next three settings are those of `TableEncoder`.
    scaling : {"auto", "standard", "none", "cosine", "counts"}, default="auto"
        How the numbers are made comparable.
    feature_weights : dict or None, default=None
        From a column to its weight. With 0, it is described but not clustered on.
    adjust_for : list of columns or None, default=None
        A batch, a site or an age, whose effect is removed first.
    min_cluster_size : int, float or None, default=None
        The fewest rows of a cluster, or their share if below 1. Weights count.
    n_gradients : int or "auto", default="auto"
        How many leading principal directions are shrunk to the size of the next before the vote.
        "auto" shrinks those that dominate and are smooth, as brightness or size can be.
    min_separation : float, "auto" or None, default="auto"
        Groups whose means lie this many standard deviations apart are never merged, unless
        ``n_clusters`` or ``min_cluster_size`` demands it. None leaves them to the vote. "auto" is
        7.5, but None with ``adjust_for`` or with a weight other than 0 and 1.
    warm_start : bool, default=False
        Start the next `fit` from this one, and keep its numbers. That of a cluster which is gone is
        not given out again, and keeps an empty place in `predict_proba` and in the lists below.
    keep_data : bool, default=True
        Keep a copy of the table, which `cut`, `alternatives`, `merge` and `split` need.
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
    cluster_names_ : list of str
        Each cluster's known label, or else its most telling columns or words.
    exemplars_ : list of ndarray
        For each cluster, the positions of up to five of its most typical training rows.
    profiles_ : dict of ndarray
        Each cluster's means and shares; see `profile`.
    rules_ : list of Bunch
        For each cluster: ``conditions``, up to three (column, operator, value) that all hold, where
        the operator is "<=", ">", "in", or for a text "has any of" or "has none of";
        their ``text``; and their ``precision`` and ``recall`` on the training rows.
    selection_results_ : dict of ndarray
        A row per count: ``n_clusters``, its ``support`` from 0 to 1, and the ``proposer`` of its
        best candidate.
    feature_importances_ : ndarray of shape (n_features,)
        The share of each column's variance that lies between the clusters.
    encoder_ : TableEncoder
        The fitted encoder, whose output was clustered.
    column_kinds_ : ndarray of shape (n_features,)
        "number", "category", "date", "text" or "ignored".
    transformed_ : ndarray of int
        The columns with a long tail, which get a Yeo-Johnson transform.
    n_gradients_ : int
    n_separated_ : int
        The number of groups that lie ``min_separation`` apart. It is 1 if there is no such gap,
        or if the clusters are the communities of the neighbour graph.
    transformer_ : PPGMMGATransformer
        Fitted to the columns after that transform, with indicators in place of a category.
    clusterer_ : ModalEMClusterer
        The modes of the winner's Gaussians in the embedding. Above 20,000 rows or 60 clusters,
        only a sample climbs to them.
    mixture_ : ParsimoniousGaussianMixture or None
        None if the clusters are exactly the modes of ``clusterer_``. Otherwise it has a component
        for each cluster, in the embedding.
    outliers_ : ndarray of int
        Rows that were left out of the fit because they lie far beyond all the others.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    References
    ----------
    .. [1] Strehl and Ghosh (2002). Cluster ensembles: a knowledge reuse framework for combining
       multiple partitions. Journal of Machine Learning Research 3.
    .. [2] Scrucca (2022). Modal clustering on PPGMMGA projection subspace. Australian and New
       Zealand Journal of Statistics 64.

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
        n_clusters: int | tuple[int, int] | None = None,
        *,
        n_components: int | str = "auto",
        categorical_features: Any = "from_dtype",
        column_kinds: dict[Any, str] | None = None,
        scaling: str = "auto",
        feature_weights: dict[Any, float] | None = None,
        adjust_for: list[Any] | None = None,
        min_cluster_size: float | None = None,
        n_gradients: int | str = "auto",
        min_separation: float | str | None = "auto",
        warm_start: bool = False,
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
        self.adjust_for = adjust_for
        self.min_cluster_size = min_cluster_size
        self.n_gradients = n_gradients
        self.min_separation = min_separation
        self.warm_start = warm_start
        self.keep_data = keep_data
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        known_labels: ArrayLike | None = None,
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
        known_labels : array-like of shape (n_samples,) or None, default=None
            A label of any type for some rows, and None, NaN or -1 for the rest. Rows of one label
            share a cluster, and rows of different labels do not.

        Returns
        -------
        self
        """
        last = self._predictor if self.warm_start and hasattr(self, "labels_") else None
        with self._draft() as draft:
            workers = draft._workers()
            given = load_input(X, sample_weight, workers.progress)
            earlier = Earlier(last, check_new_container(given.X, self)) if last else None
            training, distinct = draft._encode(given, known_labels)
            wishes = draft._wishes(training, len(distinct.index))
            consensus = find_consensus(
                training, distinct, draft.n_gradients, draft._separation(), workers
            )
            draft._conclude(consensus, training, wishes, earlier)
            draft._keep(training, consensus)
        return self

    def _check_settings(self) -> None:
        super()._check_settings()
        count_range(self.n_clusters)
        check_min_size(self.min_cluster_size)
        check_separation(self.min_separation)
        for name in ("keep_data", "warm_start"):
            check_flag(name, getattr(self, name))
        for name, least in ("n_components", 1), ("n_gradients", 0):
            if not (isinstance(value := getattr(self, name), str) and value == "auto"):
                check_integer(name, value, least, ", or 'auto'")

    def _encode(self, given: InputData, known_labels: Any) -> tuple[Training, Any]:
        """Make every decision about the columns."""
        is_sample = given.collection is not None and len(given.collection) > len(given.weights)
        if is_sample and (known_labels is not None or self.min_cluster_size is not None):
            raise ValueError(
                "known_labels and min_cluster_size must hold for all rows, but only a sample of "
                "this long Dask collection is fitted. Pass a table in memory, and predict the rest."
            )
        known = Known.of(known_labels, given.weights)
        match_columns(given.X, self, reset=True)
        settings = deepcopy({name: getattr(self, name) for name in TableEncoder().get_params()})
        settings["column_kinds"] = with_categorical_features(
            settings["column_kinds"], self.categorical_features, given.X
        )
        self.encoder_ = encoder = TableEncoder(**settings)
        encoded = fit_encoder(encoder, given, type(self).__name__, self._workers().progress)
        table, distinct = encoded.parsed, encoded.distinct
        self.column_kinds_, self.transformed_ = encoder.column_kinds_, encoder.transformed_
        self.outliers_, self._notes = encoder.outliers_, encoder._notes
        self._collection, self._column_names = given.collection, None
        training = Training(table, given.weights, encoded.left_out, encoder._encoding)
        return replace(training, known=known), distinct

    def _separation(self) -> float | None:
        return least_separation(self.min_separation, self.feature_weights, self.adjust_for)

    def _wishes(self, training: Training, n_distinct: int) -> Wishes:
        size = n_distinct, training.weights.sum()
        return Wishes.of(self.n_clusters, self.min_cluster_size, training.known, *size)

    def _conclude(
        self,
        consensus: Consensus,
        training: Training,
        wishes: Wishes,
        earlier: Earlier | None = None,
        rival: int | None = None,
    ) -> None:
        """Choose a partition, fit the model to it, and say how it was chosen."""
        choice = choose(consensus, training, wishes, earlier, rival)
        if self.n_clusters is None:
            warn_of_limits(consensus, choice)
        model = model_of(choice.partition, training, wishes)
        sample = Sample(choice.partition.index, choice.partition.weights)
        labels = self._show(model, training, sample, training.known, earlier)
        others = rivals(consensus, labels[consensus.index], wishes, 2)
        self.selection_results_, partitions = results_by_count(consensus, choice.candidates)
        self.n_gradients_ = consensus.n_gradients
        self.n_separated_ = consensus.n_separated
        self._verdict = Verdict.of(choice, consensus, partitions, others)

    def _show(
        self,
        model: Model | Edit,
        training: Training,
        sample: Sample,
        pins: Known | None = None,
        earlier: Earlier | None = None,
    ) -> Array:
        """Label, embed and describe the rows, and return the model's labels."""
        workers, inherited = self._workers(), ("n_components", "random_state", "n_jobs", "verbose")
        settings = {name: getattr(self, name) for name in inherited}
        outcome = apply_model(model, training, sample, pins, earlier, settings, workers)
        self._predictor = predictor = outcome.predictor
        labels, numbers = outcome.labels, predictor.public_numbers
        self.labels_ = labels if predictor.numbers is None else numbers[labels]
        self.n_clusters_, self.embedding_ = model.n_clusters, outcome.embedding
        self.transformer_, self.n_components_ = predictor.view.transformer, self.embedding_.shape[1]
        self.clusterer_, self.mixture_ = outcome.clusterer, outcome.mixture

        with workers.progress.stage("Describing clusters", "clusters", self.n_clusters_) as advance:
            given = training.known.by_cluster(labels) if training.known else {}
            naming = training.encoding.decisions.weights > 0
            found = describe(
                training.table, labels, training.counted, outcome.sample.index, given, naming
            )
            found = found.numbered(numbers, predictor.n_numbers)
            exemplars = dict(zip(numbers.tolist(), find_exemplars(outcome, training), strict=True))
            advance(self.n_clusters_)
        self.feature_importances_, self.profiles_ = found.importances, found.profiles
        self.rules_, self.cluster_names_ = found.rules, found.names
        self.exemplars_ = [exemplars.get(g, labels[:0].copy()) for g in range(predictor.n_numbers)]
        sizes = np.bincount(labels), np.bincount(labels, training.weights)
        self._account = Account(*sizes, found.phrases, found.grid, outcome.changes)
        if self._collection:
            self.exemplars_ = list(map(self._collection.places.take, self.exemplars_))
            self.labels_ = self._answer("labels", self._collection.X, self._collection.lengths)
            self.embedding_ = self._answer("embed", self._collection.X, self._collection.lengths)
        return labels

    def _keep(self, training: Training, consensus: Consensus) -> None:
        self._training = self._consensus = None
        if self.keep_data:
            self._training = replace(training, table=training.table.copy())
            self._consensus = consensus

    def cut(self, n_clusters: int | tuple[int, int] | None) -> ProjectionPursuitClusterer:
        """Return a fitted copy with this count, which equals a fresh fit with it but is quicker.

        Parameters
        ----------
        n_clusters : int, (int, int) or None

        Returns
        -------
        ProjectionPursuitClusterer
        """
        copy = self._copy("cut", n_clusters=n_clusters)
        with copy._draft(keep=True) as draft:
            training, consensus = draft._vote()
            wishes = draft._wishes(training, consensus.n_distinct)
            draft._conclude(consensus, training, wishes)
        return copy

    def alternatives(self, n: int = 2) -> list[ProjectionPursuitClusterer]:
        """Return fitted copies with other well-supported clusterings, the best first.

        They keep to the settings, and each has an adjusted Rand index below 0.6 with this fit and
        with those before it.

        Parameters
        ----------
        n : int, default=2
            The most to return.

        Returns
        -------
        list of ProjectionPursuitClusterer
        """
        check_integer("n", n, 1)
        voted = self._copy("alternatives")
        with voted._draft(keep=True) as draft:
            training, consensus = draft._vote()
        wishes = self._wishes(training, consensus.n_distinct)
        rows = training.table.take(consensus.index)
        taken, copies = [self._predictor.labels(rows)], []
        # The model and the steering change a candidate, so that some will not differ after all.
        for rival in rivals(consensus, taken[0], wishes, n + 3):
            copy = voted._copy("alternatives")
            with copy._draft(keep=True) as draft:
                draft._conclude(consensus, training, wishes, rival=rival)
            if differs(labels := copy._predictor.labels(rows), taken, consensus.weights):
                taken.append(labels)
                copies.append(copy)
            if len(copies) == n:
                break
        return copies

    def merge(self, clusters: ArrayLike) -> ProjectionPursuitClusterer:
        """Return a fitted copy in which these clusters are one. The clusters are numbered anew.

        Parameters
        ----------
        clusters : array-like of int
            At least two numbers.

        Returns
        -------
        ProjectionPursuitClusterer
        """
        copy = self._copy("merge")
        own = np.unique([self._own_number(each) for each in np.ravel(clusters).tolist()])
        if len(own) < 2:
            raise ValueError(f"merge needs at least two different clusters; got {clusters!r}.")
        with copy._draft(keep=True) as draft:
            draft._show_edited(merged(self._predictor.model, own))
        return copy

    def split(self, cluster: int, n_clusters: int | None = None) -> ProjectionPursuitClusterer:
        """Return a fitted copy in which this cluster is divided. The clusters are numbered anew.

        Parameters
        ----------
        cluster : int
        n_clusters : int or None, default=None
            The number of its parts. None takes the best supported count above one.

        Returns
        -------
        ProjectionPursuitClusterer
        """
        copy, own = self._copy("split"), self._own_number(cluster)
        if n_clusters is not None:
            check_integer("n_clusters", n_clusters, 2, ", or None")
        training, model, workers = copy._training, self._predictor.model, self._workers()
        assert training is not None
        with copy._draft(keep=True) as draft:
            rows = training.of_rows(
                label_rows(training.encoding, model, training.table, workers) == own
            )
            edited = split(model, own, rows, n_clusters, self._separation(), workers)
            draft._show_edited(edited)
        return copy

    def _own_number(self, cluster: Any) -> int:
        """Return the model's number for one that the user sees."""
        numbers = self._predictor.public_numbers.tolist()
        if not is_integer(cluster) or cluster not in numbers:
            raise ValueError(
                f"There is no cluster {cluster!r}. Give a number that labels_ has, from "
                f"{numbers[0]} to {numbers[-1]}."
            )
        return int(numbers.index(cluster))

    def _show_edited(self, model: Edit) -> None:
        training, consensus = self._training, self._consensus
        assert training is not None
        sample = (
            consensus.sample(model.n_clusters)
            if consensus
            else Sample(*even_sample(training.counted, SAMPLE_ROWS))
        )
        self._show(model, training, sample)
        self._verdict = replace(self._verdict, proposer=EDITED, rivals=())

    def _copy(self, method: str, **settings: Any) -> ProjectionPursuitClusterer:
        """Return a copy for a ``method`` to change. It shares the parts that are only replaced."""
        check_is_fitted(self)
        if self._training is None:
            raise ValueError(
                f"{method} needs the training rows, and this fit has none: it has keep_data=False, "
                "or was stored without them, as that of a Dask collection is. Fit again."
            )
        names = ("_training", "_consensus", "_collection", "_predictor", "labels_", "embedding_")
        shared = [self._predictor.encoding, *(getattr(self, name) for name in names)]
        copy = object.__new__(type(self))
        copy.__dict__ = deepcopy(vars(self), {id(part): part for part in shared}) | settings
        return copy

    def _vote(self) -> tuple[Training, Consensus]:
        """Return the kept rows and their consensus, which is found anew if only they were kept."""
        assert self._training is not None
        if self._consensus is None:
            table, weights = self._training.table, self._training.weights
            settings = check_encoder_settings(self.encoder_, table.values)
            encoded, distinct = encode_table(table, weights, settings)
            encoding = encoded.encoding
            set_encoding(self.encoder_, encoding)
            self.transformed_ = self.encoder_.transformed_
            self._training = Training.of(table, weights, distinct, encoding)
            self._consensus = find_consensus(
                self._training, distinct, self.n_gradients, self._separation(), self._workers()
            )
        return self._training, self._consensus

    def _answer(self, question: str, X: Any, lengths: list[int] | None = None) -> Any:
        check_is_fitted(self)
        if not is_lazy(X):
            return self._predictor.answer(question, check_new_container(X, self), self._workers())
        width = {"embed": [self.n_components_], "probabilities": [self._predictor.n_numbers]}
        empty = np.zeros((0, *width.get(question, [])), np.intp if question == "labels" else float)
        return dask.mapped(
            self, partial(self._predictor.answer, question, is_part=True), X, empty, lengths
        )

    def fit_predict(
        self,
        X: Any,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        known_labels: ArrayLike | None = None,
    ) -> Any:
        """Fit to X, and return ``labels_``."""
        return self.fit(X, sample_weight=sample_weight, known_labels=known_labels).labels_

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

    def to_html(self, X: Any = None, path: str | PathLike[str] | None = None) -> str:
        """Return a report for a reader who knows no statistics, as one page that needs no network.

        It needs Jinja2, which the ``report`` extra installs.

        Parameters
        ----------
        X : table or None, default=None
            The training table. With it, the report shows each cluster's exemplars.
        path : str, path or None, default=None
            A file to write the page to.

        Returns
        -------
        str
            A notebook shows it as a page.
        """
        check_is_fitted(self)
        html = page(self, X)
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html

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
