"""The scikit-learn clusterer that goes from a table to its clusters in one call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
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
from skppmem._input.frames import is_lazy, warn_of_other_order
from skppmem._input.numeric import match_columns
from skppmem._sample.sampling import Sample, even_sample
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    is_auto,
    warn,
)
from skppmem.encoding import TableEncoder
from skppmem.encoding._encoded_table import EncodedTable
from skppmem.encoding._estimator import fit_encoder, set_encoding
from skppmem.encoding._fitting import SAMPLE_ROWS, encode_table
from skppmem.encoding._settings import check_encoder_settings, with_categorical_features
from skppmem.encoding.columns.container import InputData, check_new_container, load_input
from skppmem.pursuit._cautions import ClusterWarning
from skppmem.pursuit._edits import (
    constraints_of_parts,
    count_after_edit,
    merge_clusters,
    model_cluster,
    split_cluster,
)
from skppmem.pursuit._new_rows import assign_rows, compare_batch
from skppmem.pursuit._refit import is_unchanged, keep_clusters, refit_clusters
from skppmem.pursuit._result import Clustering, FitResult, build_result
from skppmem.pursuit._steps import choose_clusters, rivals_to_try
from skppmem.pursuit.baseline.record import Baseline, record_baseline
from skppmem.pursuit.constraints.changed_settings import (
    refuse_changed_settings,
    vote_settings,
    warn_of_changed_settings,
)
from skppmem.pursuit.constraints.known_labels import KnownLabels, check_known_labels
from skppmem.pursuit.constraints.refits import Checksums, cannot_continue
from skppmem.pursuit.constraints.settings import (
    Constraints,
    check_constraints,
    check_min_separation,
    considers_classes,
    count_range,
    least_separation,
    least_weight,
)
from skppmem.pursuit.model.classes import ClassModel
from skppmem.pursuit.model.edits import unedited
from skppmem.pursuit.model.view import ViewSettings
from skppmem.pursuit.report.page import render_page
from skppmem.pursuit.report.summary import SummaryWriter
from skppmem.pursuit.selection.consensus import Consensus, find_consensus
from skppmem.pursuit.selection.latent_classes import consider_classes
from skppmem.pursuit.selection.rivals import differs_from_all


class ProjectionPursuitClusterer(
    ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, Estimator
):
    """Find the clusters in a table, say what they are, and find a few directions that show them.

    A `TableEncoder` turns the table into numbers, and several methods propose partitions of those.
    None may merge groups that lie plainly apart. The one that agrees best with the others wins
    [1]_, unless the rows are no more clustered than one cloud. A Gaussian mixture that follows the
    winner labels all rows, and a `PPGMMGATransformer` finds the view in which its groups lie
    apart [2]_. In a table of items, latent classes may take the place of both vote and mixture.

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
        From a column to its kind. This and the next four settings are those of `TableEncoder`.
    scaling : {"auto", "standard", "none", "cosine", "counts"}, default="auto"
        How the numbers are made comparable.
    feature_weights : dict or None, default=None
        From a column to its weight. With 0, it is described but not clustered on.
    adjust_for : list of columns or None, default=None
        A batch, a site or an age, whose effect is removed first.
    missing_values : list, dict or None, default=None
        Numbers, texts or dates that stand for "missing", such as 99, "refused" or "9999-12-31": a
        list for all the columns, or a dict from a column to its list. They hold for new rows too.
    min_cluster_size : int, float or None, default=None
        The fewest rows of a cluster, or their share if below 1. Weights count.
    n_gradients : int or "auto", default="auto"
        How many leading principal directions are shrunk to the size of the next before the vote.
        "auto" shrinks those that dominate and are smooth, as brightness or size can be.
    min_separation : float, "auto" or None, default="auto"
        Groups whose means lie this many standard deviations apart are never merged, unless
        ``n_clusters`` or ``min_cluster_size`` demands it. None leaves them to the vote. "auto" is
        7.5, but None with ``adjust_for`` or with a weight other than 0 and 1.
    latent_classes : bool or "auto", default="auto"
        Whether the clusters of a table of items, nearly all categories or short scales, are latent
        classes, as in `LatentClassModel`. "auto" takes those unless the vote's clusters, with
        smooth traits within them, fit better; it is False with a weight other than 0 and 1. True
        takes them wherever BIC finds several.
    warm_start : bool, default=False
        Start the next `fit` from this one, and keep its numbers, names and edits. The number of a
        cluster that is gone is not given out again, and keeps an empty place in `predict_proba` and
        in the lists below.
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
        Each cluster's name from `rename`, or its known label, or its most telling columns or words.
    exemplars_ : list of ndarray
        For each cluster, the positions of up to five of its most typical training rows.
    profiles_ : dict of ndarray
        Each cluster's means and shares; see `profile`.
    rules_ : list of Bunch
        For each cluster: ``conditions``, up to three (column, operator, value) that all hold, where
        the operator is "<=", ">", "in", or for text and tags "has any of" or "has none of";
        their ``text``; and their ``precision`` and ``recall`` on the training rows.
    selection_results_ : dict of ndarray
        A row per count: ``n_clusters``, its ``support`` from 0 to 1, and the ``proposer`` of its
        best candidate.
    feature_importances_ : ndarray of shape (n_features,)
        The share of each column's variance that lies between the clusters.
    encoder_ : TableEncoder
        The fitted encoder, whose output was clustered.
    column_kinds_ : ndarray of shape (n_features,)
        "number", "category", "date", "text", "tags", "vector" or "ignored".
    transformed_ : ndarray of int
        The columns with a long tail, which get a Yeo-Johnson transform.
    n_gradients_ : int
    n_separated_ : int
        The number of groups that lie ``min_separation`` apart. It is 1 if there is no such gap,
        or if the clusters are the communities of the neighbour graph.
    latent_classes_ : bool
        Whether latent classes label the rows.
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

    _result: FitResult
    _summary_writer: SummaryWriter
    _fitted_settings: dict[str, Any]  # those that the encoding and the vote rest on
    _collection: dask.Collection | None  # the user's, if it was one of Dask's

    # These are kept for `cut`, `alternatives`, `merge` and `split`, unless keep_data is False.
    _table: EncodedTable | None
    _known_labels: KnownLabels | None
    _consensus: Consensus | None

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
        missing_values: Any = None,
        min_cluster_size: float | None = None,
        n_gradients: int | str = "auto",
        min_separation: float | str | None = "auto",
        latent_classes: bool | str = "auto",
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
        self.missing_values = missing_values
        self.min_cluster_size = min_cluster_size
        self.n_gradients = n_gradients
        self.min_separation = min_separation
        self.latent_classes = latent_classes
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
        with self._draft() as draft:
            data = load_input(X, sample_weight, draft._workers().progress)
            previous = self._previous_result(data)
            known = draft._check_known_labels(known_labels, data)
            table = draft._encode(data)
            draft._fitted_settings = deepcopy(vote_settings(self))
            if previous is None:
                constraints = draft._constraints(table, len(table.distinct), known)
                consensus = draft._find_consensus(table)
                clustering = choose_clusters(table, consensus, constraints, self._workers())
            else:
                consensus, clustering = draft._refit(previous, data, table, known)
            draft._finish(table, known, consensus, clustering)
            draft._keep_data(table, known, consensus)
            draft._warn_of_cautions()
        return self

    def cut(self, n_clusters: int | tuple[int, int] | None) -> ProjectionPursuitClusterer:
        """Return a fitted copy with this count, which equals a fresh fit with it but is quicker.

        So it has none of this fit's edits, nor the names from `rename`.

        Parameters
        ----------
        n_clusters : int, (int, int) or None

        Returns
        -------
        ProjectionPursuitClusterer
        """
        copy = self._copy_for("cut")
        refuse_changed_settings(self, self._fitted_settings, "cut")
        copy.n_clusters = n_clusters
        with copy._draft(keep=True) as draft:
            table, consensus, constraints = draft._kept_vote()
            clustering = choose_clusters(table, consensus, constraints, self._workers())
            draft._finish(table, self._known_labels, consensus, clustering)
            draft._warn_of_cautions()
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
        voted = self._copy_for("alternatives")
        refuse_changed_settings(self, self._fitted_settings, "alternatives")
        with voted._draft(keep=True) as draft:
            table, consensus, constraints = draft._kept_vote()
        voted_rows = table.parsed.take(consensus.sample.index)
        taken = [self._result.predictor.labels(voted_rows)]
        copies = []
        for rival in rivals_to_try(consensus, taken[0], constraints, n):
            copy = voted._copy_for("alternatives")
            with copy._draft(keep=True) as draft:
                clustering = choose_clusters(table, consensus, constraints, self._workers(), rival)
                draft._finish(table, self._known_labels, consensus, clustering)
            labels = copy._result.predictor.labels(voted_rows)
            if differs_from_all(labels, taken, consensus.sample.weights):
                taken.append(labels)
                copies.append(copy)
            if len(copies) == n:
                break
        return copies

    def merge(self, clusters: ArrayLike) -> ProjectionPursuitClusterer:
        """Return a fitted copy in which these clusters are one.

        The clusters are numbered anew, and keep their names. The copy's ``n_clusters`` allows its
        count.

        Parameters
        ----------
        clusters : array-like of int
            At least two numbers.

        Returns
        -------
        ProjectionPursuitClusterer
        """
        copy = self._copy_for("merge")
        merged = np.unique(
            [model_cluster(self._result, each) for each in np.ravel(clusters).tolist()]
        )
        if len(merged) < 2:
            raise ValueError(f"merge needs at least two different clusters; got {clusters!r}.")
        with copy._draft(keep=True) as draft:
            draft._apply_edit(merge_clusters(self._result, self._model_labels(), merged))
        return copy

    def split(self, cluster: int, n_clusters: int | None = None) -> ProjectionPursuitClusterer:
        """Return a fitted copy in which this cluster is divided.

        The parts keep to ``min_cluster_size`` and the known labels. The clusters are numbered anew,
        and the others keep their names. The copy's ``n_clusters`` allows its count.

        Parameters
        ----------
        cluster : int
        n_clusters : int or None, default=None
            The number of its parts. None takes the best supported count above one.

        Returns
        -------
        ProjectionPursuitClusterer
        """
        copy = self._copy_for("split")
        divided = model_cluster(self._result, cluster)
        if n_clusters is not None:
            check_integer("n_clusters", n_clusters, 2, ", or None")
        with copy._draft(keep=True) as draft:
            draft._apply_edit(self._split(divided, n_clusters))
        return copy

    def rename(self, names: Mapping[int, str | None]) -> ProjectionPursuitClusterer:
        """Return a fitted copy in which some clusters have these names.

        A name follows its cluster through `merge`, the `split` of others, a warm refit and storage.

        Parameters
        ----------
        names : dict
            From the number of a cluster to its name, or to None for the automatic one.

        Returns
        -------
        ProjectionPursuitClusterer
        """
        check_is_fitted(self)
        if not isinstance(names, Mapping):
            raise ValueError(
                "names must be a dict from the number of a cluster to its name, such as "
                f"{{0: 'regulars'}}; got {names!r}."
            )
        for number in names:
            model_cluster(self._result, number)
        user_names = self._result.user_names.with_given({int(x): names[x] for x in names})
        copy = self._copy()
        copy._result = replace(
            copy._result,
            labels=self._result.labels,
            embedding=self._result.embedding,
            user_names=user_names,
        )
        copy.cluster_names_ = copy._result.names
        return copy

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
        embedding = self._embed(X)
        return dask.as_output(self, embedding, X) if is_lazy(X) else embedding

    def predict(self, X: Any) -> Any:
        """Return the cluster of each row of X, shape (n_samples,). An unseen level is missing."""
        check_is_fitted(self)
        return self._apply(self._result.predictor.predict, X, np.zeros(0, dtype=np.intp))

    def predict_proba(self, X: Any) -> Any:
        """Return each cluster's probability, shape (n_samples, n_clusters_)."""
        check_is_fitted(self)
        predictor = self._result.predictor
        return self._apply(predictor.predict_proba, X, np.zeros((0, predictor.n_numbers)))

    def assign(self, X: Any) -> dict[str, Array]:
        """Give each new row its cluster, and say how sure and how typical that is.

        Parameters
        ----------
        X : table, list of dicts, or one dict of single values
            Columns go by name, in any order. Those that the clusters do not use may be absent, and
            others are ignored. A key that only some of the dicts have is missing in the others.

        Returns
        -------
        dict of ndarray
            A row for each of X: its ``cluster``, as from `predict`; that one's ``name`` and
            ``probability``; and its ``typicality``, the share of that cluster's training rows that
            lie farther out. On new rows like those, it is near uniform from 0 to 1. It is 0 for a
            row of which nothing is known.
        """
        baseline = self._baseline("assign")
        return assign_rows(self, self._result.predictor, baseline, X, self._workers())

    def drift(self, X: Any) -> dict[str, Array]:
        """Compare a batch of new rows with the training rows.

        Parameters
        ----------
        X : table or list of dicts
            As in `assign`. A column that is absent is not compared. Of a long Dask collection, a
            sample is.

        Returns
        -------
        dict of ndarray
            A row for each figure: ``what`` it is, its ``column`` or ``cluster`` or None, its
            ``fitted`` and its ``new`` value, and whether it has ``drifted``. That takes a change
            which is both significant and large enough to matter. ``what`` is a cluster's "share";
            the share of "untypical" rows, whose typicality is under 0.01; or a column's "shift",
            "unseen levels" or "missing". The shift is of its mean, or of the share of the level,
            tag or word that has changed most, as in "shift in 'web'".
        """
        baseline = self._baseline("drift")
        if is_lazy(X):
            X = load_input(X, None, self._workers().progress).X
        return compare_batch(self, self._result.predictor, baseline, X, self._workers())

    def score_samples(self, X: Any) -> Any:
        """Return how typical of some cluster each row is, shape (n_samples,). Low is untypical.

        This is the model's log density of the encoded row. For a figure that means the same in
        every cluster, see the ``typicality`` of `assign`.
        """
        check_is_fitted(self)
        return self._apply(self._result.predictor.score_samples, X, np.zeros(0))

    def score(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log density of the embedded X, less that under one Gaussian.

        It can judge ``n_components``. To judge ``n_clusters``, see ``selection_results_``.
        """
        rows = np.asarray(self._embed(X))
        return self.clusterer_.score(rows, sample_weight=sample_weight)

    def summary(self) -> str:
        """Return a short text: each cluster's size, rule and telling columns, and the support."""
        check_is_fitted(self)
        return self._summary_writer.write(self)

    def to_html(self, X: Any = None, path: str | PathLike[str] | None = None) -> str:
        """Return a report for a reader who knows no statistics, as one page that needs no network.

        It compares the clusters, with intervals, in each column of weight 0 in ``feature_weights``.
        It needs Jinja2, which the ``report`` extra installs.

        Parameters
        ----------
        X : table or None, default=None
            The training table. With it, the report shows each cluster's exemplars. Its rows and
            named columns may be in any order, and further columns are ignored.
        path : str, path or None, default=None
            A file to write the page to.

        Returns
        -------
        str
            A notebook shows it as a page.
        """
        check_is_fitted(self)
        html = render_page(self, X)
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html

    # The steps of a fit

    def _check_settings(self) -> None:
        super()._check_settings()
        count_range(self.n_clusters)
        if self.min_cluster_size is not None:
            check_number("min_cluster_size", self.min_cluster_size, 0, np.inf, closed=False)
        check_min_separation(self.min_separation)
        check_choice("latent_classes", self.latent_classes, ("auto", True, False))
        check_flag("keep_data", self.keep_data)
        check_flag("warm_start", self.warm_start)
        if not is_auto(self.n_components):
            check_integer("n_components", self.n_components, 1, ", or 'auto'")
        if not is_auto(self.n_gradients):
            check_integer("n_gradients", self.n_gradients, 0, ", or 'auto'")

    def _previous_result(self, data: InputData) -> FitResult | None:
        """Return the result that a fit to new data continues, if it is to."""
        if not (self.warm_start and hasattr(self, "labels_")):
            return None
        try:
            check_new_container(data.X, self)
        except ValueError as error:
            raise cannot_continue(error) from None
        if self._result.checksums is None and self._table is not None:
            return replace(self._result, checksums=Checksums.of(self._table, self._known_labels))
        return self._result

    def _check_known_labels(self, known_labels: Any, data: InputData) -> KnownLabels | None:
        if data.is_sample and (known_labels is not None or self.min_cluster_size is not None):
            raise ValueError(
                "known_labels and min_cluster_size must hold for all rows, but only a sample of "
                "this long Dask collection is fitted. Pass a table in memory, and predict the rest."
            )
        known = check_known_labels(known_labels, data.weights)
        warn_of_other_order(data.X, known_labels, "known_labels")
        return known

    def _encode(self, data: InputData) -> EncodedTable:
        """Fit ``encoder_``, and set the attributes that tell of the columns."""
        match_columns(data.X, self, reset=True)
        settings = deepcopy({name: getattr(self, name) for name in TableEncoder().get_params()})
        settings["column_kinds"] = with_categorical_features(
            settings["column_kinds"], self.categorical_features, data.X
        )
        self.encoder_ = TableEncoder(**settings)
        table = fit_encoder(self.encoder_, data, type(self).__name__, self._workers().progress)
        self.column_kinds_ = self.encoder_.column_kinds_
        self.transformed_ = self.encoder_.transformed_
        self.outliers_ = self.encoder_.outliers_
        self._notes = self.encoder_._notes
        self._column_names = None
        self._collection = data.collection
        return table

    def _constraints(
        self, table: EncodedTable, n_distinct_rows: int, known_labels: KnownLabels | None
    ) -> Constraints:
        return check_constraints(
            self.n_clusters,
            n_distinct_rows,
            table.weights.sum(),
            min_cluster_size=self.min_cluster_size,
            known_labels=known_labels,
        )

    def _least_separation(self) -> float | None:
        return least_separation(self.min_separation, self.feature_weights, self.adjust_for)

    def _find_consensus(self, table: EncodedTable) -> Consensus:
        workers = self._workers()
        consensus = find_consensus(table, self.n_gradients, self._least_separation(), workers)
        if not considers_classes(self.latent_classes, self.feature_weights):
            return consensus
        return consider_classes(consensus, table, must_win=not is_auto(self.latent_classes))

    def _refit(
        self, previous: FitResult, data: InputData, table: EncodedTable, known: KnownLabels | None
    ) -> tuple[Consensus, Clustering]:
        merged = None if known is None else known.as_merged_in(previous.user_names)
        constraints = self._constraints(table, len(table.distinct), merged)
        consensus = self._find_consensus(table)
        workers = self._workers()
        if is_unchanged(previous, table, known, constraints):
            return consensus, keep_clusters(previous, data.X, table, known, workers)
        clustering = refit_clusters(
            previous, data.X, table, consensus=consensus, constraints=constraints, workers=workers
        )
        return consensus, clustering

    def _finish(
        self,
        table: EncodedTable,
        known_labels: KnownLabels | None,
        consensus: Consensus | None,
        clustering: Clustering,
    ) -> None:
        """Show and describe the clusters. An old stored fit may lack the ``consensus``."""
        if consensus is None:
            sample = Sample(*even_sample(table.fit_weights, SAMPLE_ROWS))
        else:
            sample = consensus.sample_for(clustering.model.n_clusters)
        settings = ViewSettings(self.n_components, self.random_state, self.n_jobs, self.verbose)
        result = build_result(
            table,
            clustering,
            sample,
            known_labels=known_labels,
            settings=settings,
            workers=self._workers(),
        )
        self._set_result(result)

    def _set_result(self, result: FitResult) -> None:
        """Set the attributes that tell of the clusters."""
        self._result = result
        self._summary_writer = SummaryWriter()
        self.labels_ = result.labels
        self.n_clusters_ = result.predictor.model.n_clusters
        self.embedding_ = result.embedding
        self.n_components_ = result.embedding.shape[1]
        self.transformer_ = result.predictor.view.transformer
        self.clusterer_ = result.clusterer
        self.mixture_ = result.mixture
        self.cluster_names_ = result.names
        self.profiles_ = result.description.profiles
        self.rules_ = result.description.rules
        self.feature_importances_ = result.description.importances
        self.exemplars_ = result.exemplars
        self.selection_results_ = result.selection.by_count
        self.n_gradients_ = result.selection.n_gradients
        self.n_separated_ = result.selection.n_separated
        self.latent_classes_ = isinstance(unedited(result.predictor.model), ClassModel)

        # The result is of a sample of a Dask collection, and these attributes are of all its rows.
        collection = self._collection
        if collection is not None:
            sampled_rows = collection.sampled_rows
            self.exemplars_ = [sampled_rows[exemplars] for exemplars in result.exemplars]
            no_labels = np.zeros(0, dtype=np.intp)
            predict = result.predictor.predict
            self.labels_ = self._apply(predict, collection.X, no_labels, collection.lengths)
            self.embedding_ = self._embed(collection.X, collection.lengths)

    def _warn_of_cautions(self) -> None:
        for caution in self._result.cautions:
            warn(caution, ClusterWarning)

    def _keep_data(
        self, table: EncodedTable, known_labels: KnownLabels | None, consensus: Consensus
    ) -> None:
        self._table = table.copy() if self.keep_data else None
        self._known_labels = known_labels if self.keep_data else None
        self._consensus = consensus if self.keep_data else None

    # The steps of a change to a fit

    def _kept_table(self, method: str) -> EncodedTable:
        check_is_fitted(self)
        if self._table is None:
            raise ValueError(
                f"{method} needs the training rows, and this fit has none: it has keep_data=False, "
                "or was stored without them, as that of a Dask collection is. Fit again."
            )
        return self._table

    def _copy_for(self, method: str) -> ProjectionPursuitClusterer:
        """Return a copy for a ``method`` that needs the training rows."""
        self._kept_table(method)
        return self._copy()

    def _copy(self) -> ProjectionPursuitClusterer:
        """Return a copy that shares the large parts, which are never changed."""
        shared = [
            self._table,
            self._result.predictor,
            self._result.predictor.encoding,
            self._known_labels,
            self._consensus,
            self._collection,
            self.labels_,
            self.embedding_,
        ]
        copy = object.__new__(type(self))
        copy.__dict__ = deepcopy(self.__dict__, memo={id(part): part for part in shared})
        return copy

    def _kept_vote(self) -> tuple[EncodedTable, Consensus, Constraints]:
        """Return what a new choice needs. If only the rows were kept, encode them and vote anew."""
        assert self._table is not None
        if self._consensus is None:
            parsed = self._table.parsed
            settings = check_encoder_settings(self.encoder_, parsed.values)
            self._table, _ = encode_table(parsed, self._table.weights, settings)
            set_encoding(self.encoder_, self._table.encoding)
            self.transformed_ = self.encoder_.transformed_
            self._consensus = self._find_consensus(self._table)
        n_distinct_rows = self._consensus.n_distinct_rows
        constraints = self._constraints(self._table, n_distinct_rows, self._known_labels)
        return self._table, self._consensus, constraints

    def _model_labels(self) -> Array:
        """Return the model's cluster (n,) for each row of the kept table."""
        labels = self.labels_ if self._collection is None else self._result.labels
        return self._result.predictor.from_public(labels)

    def _split(self, cluster: int, n_parts: int | None) -> Clustering:
        table = self._kept_table("split")
        labels = self._model_labels()
        is_member = labels == cluster
        members = table.subset(is_member)
        # Within a range of counts, the parts are no more than it has room for.
        fewest, most = count_range(self.n_clusters)
        constraints = constraints_of_parts(
            members,
            n_parts,
            most_parts=most - self.n_clusters_ + 1 if fewest < most else len(members),
            least_size=least_weight(self.min_cluster_size, table.weights.sum()),
            known=None if self._known_labels is None else self._known_labels.among(is_member),
        )
        return split_cluster(
            self._result,
            labels,
            cluster,
            members=members,
            consensus=self._find_consensus(members),
            constraints=constraints,
            workers=self._workers(),
        )

    def _apply_edit(self, clustering: Clustering) -> None:
        assert self._table is not None
        warn_of_changed_settings(self, self._fitted_settings)
        self.n_clusters = count_after_edit(self.n_clusters, clustering.model.n_clusters)
        self._finish(self._table, self._known_labels, self._consensus, clustering)

    # New rows

    def _baseline(self, method: str) -> Baseline:
        """Return the summary of the training rows. A fit of an earlier release makes it now."""
        check_is_fitted(self)
        if self._result.baseline is not None:
            return self._result.baseline
        if self._table is None:
            raise ValueError(
                f"{method} compares new rows with the training rows, and an earlier release stored "
                "this fit without them. Fit again; with warm_start=True its clusters stay."
            )
        with single_thread():
            baseline = record_baseline(
                self._table, self._result.predictor.model, self._model_labels()
            )
        self._result = replace(self._result, baseline=baseline)
        return baseline

    def _apply(
        self, method: Callable[..., Array], X: Any, no_rows: Array, lengths: list[int] | None = None
    ) -> Any:
        """Apply a method of the predictor to X; lazily, if that is a Dask collection.

        Dask needs the result for ``no_rows``, and takes the ``lengths`` of the partitions if known.
        """
        if is_lazy(X):
            return dask.map_partitions(self, partial(method, is_part=True), X, no_rows, lengths)
        return method(check_new_container(X, self), self._workers())

    def _embed(self, X: Any, lengths: list[int] | None = None) -> Any:
        check_is_fitted(self)
        no_rows = np.zeros((0, self.n_components_))
        return self._apply(self._result.predictor.transform, X, no_rows, lengths)

    # What scikit-learn and pickle ask for

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if state.get("_collection") is not None:  # whose graph may hold all the data
            dropped = ["_collection", "_table", "_known_labels", "_consensus"]
            state |= dict.fromkeys([*dropped, "labels_", "embedding_"])
        return state
