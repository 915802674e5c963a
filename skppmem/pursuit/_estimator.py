"""The scikit-learn clusterer that goes from a table to its clusters in one call."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator
from skppmem._data.table import Table
from skppmem._summary import Summary, counted, direction_names, feature_names, table
from skppmem._typing import Array, Seed
from skppmem._validation import check_integer, check_table, enumeration
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import describe
from skppmem.modal import ModalEMClusterer
from skppmem.projection import PPGMMGATransformer
from skppmem.projection._partitions import column_cells
from skppmem.pursuit._columns import Unskew, are_dependent, explained_shares
from skppmem.pursuit._cut import k_means_mixture

# In the embedding, groups have unit variance. This much for each dimension after the first is
# added to every variance there, which removes spikes and stripes. More is added in proportion to
# the columns per row, since a projection chosen from few rows makes groups look too tight.
_BLUR = 0.05
_BLUR_PER_COLUMN = 3.0

# The least significance of a mode is 1 for every 500 rows, within these limits: few rows cannot
# show much of a dip, and it takes many for a mixture to fit ripples to a flat region. Independent
# columns have no clusters but those that one of them shows alone, so there more is asked.
_ROWS_PER_LEVEL = 500
_SIGNIFICANCE = (1.0, 2.5)
_SIGNIFICANCE_IF_INDEPENDENT = 3.0

# Two components that share one mode are clusters if their classification is this certain. More
# than two are as certain when they merely tile one skewed cloud.
_DISTINCT = 0.85

_COLUMNS_SHOWN = 10


def _uses_every_component(mixture: ParsimoniousGaussianMixture, table: Table) -> bool:
    return len(np.unique(mixture.labels_[table.place >= 0])) == mixture.n_components_


class ProjectionPursuitClusterer(
    ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin, Estimator
):
    """Find the clusters in a table, and a few directions that show them.

    Skewed columns are made more symmetric. A `PPGMMGATransformer` then finds the directions in
    which groups lie apart, and a `ModalEMClusterer` finds the modes there that the rows support.

    Parameters
    ----------
    n_clusters : int or None, default=None
        None lets the data decide, and one cluster is a possible answer.
    n_components : int or "auto", default="auto"
        Dimension of the embedding.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the genetic algorithm. The result should not depend on it.
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        0 is the largest cluster.
    n_clusters_ : int
    n_components_ : int
    embedding_ : ndarray of shape (n_samples, n_components_)
        The training rows as `transform` gives them.
    feature_importances_ : ndarray of shape (n_features,)
        The share of each column's variance that lies between the clusters.
    transformed_ : ndarray of int
        The skewed columns, which get a Yeo-Johnson transform.
    transformer_ : PPGMMGATransformer
        Fitted to the columns after that transform.
    clusterer_ : ModalEMClusterer
        Fitted to the embedding.
    mixture_ : ParsimoniousGaussianMixture or None
        None if the clusters are the modes of ``clusterer_``. Otherwise, the mixture whose
        components they are: if there are fewer modes than ``n_clusters``, or if clearly distinct
        components share the only mode, as a narrow group inside a wide one does. If no fitted
        mixture gives rows to all ``n_clusters``, its components sit on the centres of k-means.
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

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        n_components: int | str = "auto",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> ProjectionPursuitClusterer:
        """Find the embedding and the clusters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NaN is a value that is missing at random.
        y : ignored
        sample_weight : array-like of shape (n_samples,) or None, default=None
            How many times each row counts.

        Returns
        -------
        self
        """
        return self._fit_data(X, sample_weight)

    def _check_settings(self) -> None:
        if self.n_clusters is not None:
            check_integer("n_clusters", self.n_clusters, 1, ", or None")

    def _fit(self, table: Table) -> None:
        self._note_data(table)
        if self.n_clusters and self.n_clusters > min(len(table.rows), table.rows.total / 2):
            raise ValueError(
                f"n_clusters={self.n_clusters} needs a distinct row and two samples for each, but "
                f"X has {table.rows.total:g} samples, {len(table.rows)} of them distinct. "
                "Ask for fewer clusters."
            )
        unskew = Unskew.of(table)
        self._unskew, self.transformed_ = unskew._asdict(), unskew.columns
        table = table.mapped(unskew.apply) if len(unskew.columns) else table
        dependent = are_dependent(table)
        self.transformer_ = PPGMMGATransformer(
            self.n_components, index="separation", jitter=False, **self._shared_settings()
        )._fit_table(table, feature_names(self))
        self.n_components_ = self.transformer_.n_components_
        self._whitener = self.transformer_._group_whitener()
        embedded = table.mapped(self._project, self._blur(table))
        self.embedding_ = embedded.for_each_row(lambda Z: Z)

        least = float(np.clip(table.observations.total / _ROWS_PER_LEVEL, *_SIGNIFICANCE))
        least = least if dependent else _SIGNIFICANCE_IF_INDEPENDENT
        self.clusterer_ = ModalEMClusterer(
            max_clusters=self.n_clusters,
            min_significance=0.0 if self.n_clusters else least,
            store_paths=False,
            **self._shared_settings(),
        )._fit_table(embedded, direction_names(self.n_components_))
        self.mixture_ = self._mixture_in_place_of_modes(embedded, dependent)
        self.labels_ = (self.clusterer_ if self.mixture_ is None else self.mixture_).labels_
        self.n_clusters_ = (
            self.clusterer_.n_clusters_ if self.mixture_ is None else self.mixture_.n_components_
        )
        self.feature_importances_ = explained_shares(table, self.labels_)

    def _shared_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("random_state", "n_jobs", "verbose")}

    def _blur(self, table: Table) -> Array:
        """Return the variance (d,) that is added to each coordinate of the embedding."""
        searched = min(table.rows.n_features / table.observations.total, 0.25)
        loadings = self._whitener.T @ self.transformer_.components_ / self.transformer_.scale_
        return (
            _BLUR * max(1, self.n_components_ - 1)
            + _BLUR_PER_COLUMN * searched
            + loadings**2 @ column_cells(table.rows)
        )

    def _mixture_in_place_of_modes(
        self, embedded: Table, dependent: bool
    ) -> ParsimoniousGaussianMixture | None:
        first, n_modes = self.transformer_.mixture_, self.clusterer_.n_clusters_
        if self.n_clusters is None:
            results = first.selection_results_
            distinct = results["entropy"][results["rank"].argmin()] >= _DISTINCT
            return (
                first
                if n_modes == 1 and dependent and distinct and first.n_components_ == 2
                else None
            )
        if n_modes == self.n_clusters:
            return None
        if first.n_components_ == self.n_clusters and _uses_every_component(first, embedded):
            return first
        mixture = ParsimoniousGaussianMixture(self.n_clusters, **self._shared_settings())
        with suppress(ValueError):  # no model of that size is sound
            mixture._fit_table(embedded, direction_names(self.n_components_))
            if _uses_every_component(mixture, embedded):
                return mixture
        return k_means_mixture(embedded, self.n_clusters)

    def _project(self, X: Array) -> Array:
        return self.transformer_._project(X) @ self._whitener

    def _columns(self, X: ArrayLike) -> Array:
        """Return X with its skewed columns transformed."""
        check_is_fitted(self)
        return Unskew(**self._unskew).apply(check_table(X, self))

    def _embed(self, X: ArrayLike) -> Array:
        return self._project(self._columns(X))

    def _labeller(self, X: ArrayLike) -> tuple[Any, Array]:
        """Return the part that gives the labels, and X as that part takes it."""
        check_is_fitted(self)
        if self.mixture_ is self.transformer_.mixture_:
            return self.mixture_, self.transformer_._scaled(self._columns(X))
        return self.clusterer_ if self.mixture_ is None else self.mixture_, self._embed(X)

    def transform(self, X: ArrayLike) -> Array:
        """Embed X, in units of the groups' standard deviation: shape (n_samples, n_components_)."""
        return self._embed(X)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def predict(self, X: ArrayLike) -> Array:
        """Return the cluster of each row of X, shape (n_samples,)."""
        part, rows = self._labeller(X)
        return part.predict(rows)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each cluster's probability, shape (n_samples, n_clusters_).

        Near a border its largest entry can differ from `predict`; see
        `ModalEMClusterer.predict_proba`.
        """
        part, rows = self._labeller(X)
        return part.predict_proba(rows)

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log density of the embedded X, less that under one Gaussian.

        It can judge ``n_components``, but not ``n_clusters``, which leaves the density as it is.
        """
        rows = self._embed(X)
        return self.clusterer_.score(rows, sample_weight=sample_weight)

    def summary(self) -> str:
        """Return a short text on the clusters, and on the columns that tell them apart."""
        check_is_fitted(self)
        names, sizes = feature_names(self), np.bincount(self.labels_, minlength=self.n_clusters_)
        lines = [
            f"{counted(self.n_clusters_, 'cluster')} of {len(self.labels_)} samples, in "
            f"{counted(self.n_components_, 'direction')} of {counted(len(names), 'column')}",
            *self._data_lines(),
        ]
        if skewed := [names[j] for j in self.transformed_]:
            lines.append(f"Transformed for skewness: {enumeration('column', skewed, most=20)}")
        header, cells = ["cluster", "size"], [[str(g), str(size)] for g, size in enumerate(sizes)]
        if self.mixture_ is not None and not hasattr(self.mixture_, "selection_results_"):
            lines.append("The rows do not show so many groups, so k-means cut them into these")
        elif self.mixture_ is not None:
            lines.append(
                f"The clusters are not modes, but the components of {describe(self.mixture_)}"
            )
        elif self.n_clusters_ > 1:
            header.append("significance")
            for row, level in zip(cells, self.clusterer_.mode_significance_, strict=True):
                row.append(f"{level:.1f}")
        lines += table(header, cells)
        if self.n_clusters_ > 1:
            shares = self.feature_importances_
            telling = np.argsort(-shares.round(9), kind="stable")[:_COLUMNS_SHOWN]
            lines.append("Columns that tell the clusters apart:")
            lines += table(
                ["column", "variance between"], [[names[j], f"{shares[j]:.0%}"] for j in telling]
            )
        return Summary("\n".join(lines))
