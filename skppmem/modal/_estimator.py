"""The scikit-learn clusterer for modal EM."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator
from skppmem._gaussians import Gaussians
from skppmem._input.numeric import MOST_FULL_FEATURES, check_table
from skppmem._sample.rows import Rows
from skppmem._sample.table import Table
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_weights,
    warn,
)
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_density, as_gaussians, fit_density, is_frozen, match_names
from skppmem.mixture._density import Density
from skppmem.mixture._quick_fits import single_gaussian
from skppmem.modal._ascent import Limits
from skppmem.modal._clusters import Ascent, Climber, ModeMap, Paths
from skppmem.modal._em_step import StandardizedDensity
from skppmem.modal._report import report

# store_paths="auto" keeps paths of up to this many numbers (64 MiB).
_PATH_BUDGET = 2**23


class ModalEMClusterer(ClusterMixin, Estimator):
    """Cluster samples by the mode of a Gaussian mixture's density that they climb to.

    This is modal EM [1]_, with the step sizes and the batches of [2]_.

    Parameters
    ----------
    mixture : estimator or None, default=None
        The density of the data as given: a `ParsimoniousGaussianMixture` (by default with
        ``n_components="auto"``), or a scikit-learn mixture. It is cloned and fitted, unless it is
        in a ``FrozenEstimator``. Rows that it calls noise get the label -1.
    max_clusters : int or None, default=None
        Merge the least prominent modes, each into the neighbour that it joins at the highest
        density, until at most this many remain. With ``min_significance``, the least significant
        merge instead.
    min_significance : float or None, default=None
        Merge the modes that the rows support less than this; see ``mode_significance_``. About 2
        removes the ripples of a ring or a flat region.
    denoise : bool, default=False
        Drop modes of negligible density. Their samples climb again without the components
        behind those modes.
    alpha : float, default=0.01
        A mode is negligible below the uniform density on the mixture's central ``1 - alpha``
        ellipsoid.
    store_paths : bool or "auto", default="auto"
        Keep ``paths_``. "auto" does so while they fit in 64 MiB.
    tol : float, default=1e-4
        A sample has arrived when its undamped step is this short, in standard deviations of the
        components around it. The modes themselves are then polished to full accuracy.
    max_iter : int, default=10000
        Most steps of a sample.
    random_state : int, RandomState, Generator or None, default=None
        Seed for a mixture that has none. The climb involves no chance.
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        0 is the largest cluster.
    modes_ : ndarray of shape (n_clusters_, n_features)
    mode_log_density_ : ndarray of shape (n_clusters_,)
    mode_prominence_ : ndarray of shape (n_clusters_,)
        The share of a mode's density that is lost on the best way from it to a higher mode: near
        0 for a marginal mode, near 1 for an isolated one, and 1 for the highest.
    mode_significance_ : ndarray of shape (n_clusters_,)
        By how many standard errors the count of rows dips between a mode and its neighbour. The
        highest mode has the limit, √(2n).
    n_clusters_ : int
    n_iter_ : int
        Steps of the slowest sample.
    mixture_ : estimator
        The fitted mixture.
    paths_ : list of ndarray, or None if not stored
        ``paths_[i]``, of shape (steps + 1, n_features), leads from sample i to its cluster's mode.
    outliers_ : ndarray of int
        Rows that were left out of the mixture's fit because they lie far beyond all the others.
        They climb and get a label like any other.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    References
    ----------
    .. [1] Li, Ray and Lindsay (2007). A nonparametric statistical approach to clustering via mode
       identification. Journal of Machine Learning Research 8.
    .. [2] Scrucca (2021). A fast and efficient Modal EM algorithm for Gaussian mixtures.
       Statistical Analysis and Data Mining 14.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs(300, centers=[[0, 0], [6, 0], [0, 6]], random_state=0)
    >>> ModalEMClusterer().fit(X).n_clusters_
    3
    """

    def __init__(
        self,
        mixture: Any = None,
        *,
        max_clusters: int | None = None,
        min_significance: float | None = None,
        denoise: bool = False,
        alpha: float = 0.01,
        store_paths: bool | str = "auto",
        tol: float = 1e-4,
        max_iter: int = 10_000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.mixture = mixture
        self.max_clusters = max_clusters
        self.min_significance = min_significance
        self.denoise = denoise
        self.alpha = alpha
        self.store_paths = store_paths
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> ModalEMClusterer:
        """Fit the mixture, and climb its density from every sample.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NaN is a value that is missing at random. Such a row climbs from its conditional mean
            under its most probable component.
        y : ignored
        sample_weight : array-like of shape (n_samples,) or None, default=None
            How many times each row counts.

        Returns
        -------
        self
        """
        if is_frozen(self.mixture):
            match_names(self.mixture, X)
        return self._fit_data(X, sample_weight)

    def _looks_for_outliers(self) -> bool:
        return not is_frozen(self.mixture)

    def _fits_density(self) -> bool:
        return not is_frozen(self.mixture)

    def _fit(self, table: Table) -> None:
        self._note_data(table)

        # Estimate the density, equation (3) of Scrucca (2022).
        mixture = ParsimoniousGaussianMixture("auto") if self.mixture is None else self.mixture
        self.mixture_ = fit_density(mixture, table, self)
        X, climbs = self._starting_points(table.rows.X)
        if not climbs.any():
            raise ValueError("The mixture calls every row noise. Use one with noise=False.")

        # Climb to its modes, and merge those into clusters.
        budgets: dict[bool | str, float] = {"auto": _PATH_BUDGET, True: np.inf, False: 0}
        climber = self._climber(budgets[self.store_paths])
        clusters = climber.find_clusters(
            Rows(X[climbs], table.observations.weights[climbs]),
            noise_alpha=self.alpha if self.denoise else None,
            min_significance=self.min_significance,
            max_clusters=self.max_clusters,
        )
        self._warn_if_unfinished(clusters.ascent)

        # Stored fits hold the mode map and the tree as plain dicts, under these names.
        mode_map = clusters.mode_map
        self._atlas = mode_map._asdict()
        self._tree = clusters.tree._asdict()
        self.n_iter_ = clusters.ascent.n_iter
        self.modes_ = climber.density.to_rows(mode_map.peaks[:, mode_map.cluster_peaks])
        self.n_clusters_ = len(self.modes_)
        self.mode_log_density_ = self._density().log_density(self.modes_)
        self.mode_prominence_ = clusters.prominence
        self.mode_significance_ = clusters.significance
        labels, paths = climber.labels_and_paths(mode_map, X, climbs, clusters.ascent)
        self._label_all(table, climber, labels, paths)

        # `score` compares the density with that of one Gaussian.
        baseline = single_gaussian(table) if table.varying.any() else self._gaussians().overall()
        self._baseline = (baseline.weights, baseline.means, baseline.covariances)

    def _label_all(self, table: Table, climber: Climber, labels: Array, paths: Paths) -> None:
        """Go from the distinct rows to the user's, of which some took no part in the fit."""
        place = table.place.copy()
        if len(table.others):
            place[place < 0] = len(labels) + np.arange(len(table.others))
            more_labels, more_paths = self._assign(climber, table.others, quietly=True)
            labels = np.concatenate([labels, more_labels])
            paths = None if paths is None or more_paths is None else paths + more_paths
        self.labels_ = labels[place]
        self.paths_ = None if paths is None else [paths[i] for i in place.tolist()]

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.max_clusters is not None:
            check_integer("max_clusters", self.max_clusters, 1, ", or None")
        if self.min_significance is not None:
            check_number("min_significance", self.min_significance, 0, np.inf)
        check_flag("denoise", self.denoise)
        check_number("alpha", self.alpha, 0, 1, closed=False)
        check_choice("store_paths", self.store_paths, ("auto", True, False))
        check_number("tol", self.tol, 0, np.inf)
        check_integer("max_iter", self.max_iter, 1)

    def _gaussians(self) -> Gaussians:
        check_is_fitted(self)
        return as_gaussians(self.mixture_, self.n_features_in_)

    def _climber(self, trail_budget: float) -> Climber:
        mixture = self._gaussians()
        if mixture.loadings is not None and self.n_features_in_ > MOST_FULL_FEATURES:
            raise ValueError(
                f"Climbing a factor model needs p × p matrices, whose limit is "
                f"{MOST_FULL_FEATURES} features. Use ProjectionPursuitClusterer."
            )
        limits = Limits(self.tol, self.max_iter, trail_budget)
        return Climber(StandardizedDensity.of(mixture), limits, self._workers())

    def _warn_if_unfinished(self, ascent: Ascent) -> None:
        if ascent.n_unfinished:
            warn(
                f"{ascent.n_unfinished} samples had not reached a mode after "
                f"max_iter={self.max_iter} steps. Raise max_iter or tol.",
                ConvergenceWarning,
            )

    def _density(self) -> Density:
        check_is_fitted(self)
        return as_density(self.mixture_, self.n_features_in_)

    def _starting_points(self, X: Array) -> tuple[Array, Array]:
        """Return X with its missing values filled, and the mask of the rows that are not noise."""
        density = self._density()
        climbs = np.ones(len(X), dtype=bool) if density.box is None else density.labels(X) >= 0
        return self._gaussians().impute(X, likeliest=True), climbs

    def _assign(self, climber: Climber, X: Array, quietly: bool = False) -> tuple[Array, Paths]:
        """Climb from new rows, and return their labels and paths."""
        mode_map = ModeMap(**self._atlas)
        X, climbs = self._starting_points(X)
        ascent = Ascent(labels=np.zeros(0, dtype=np.intp), climbs=[])
        if climbs.any():
            with single_thread():
                ascent = climber.assign(mode_map, X[climbs])
            if not quietly:
                self._warn_if_unfinished(ascent)
        return climber.labels_and_paths(mode_map, X, climbs, ascent)

    def _checked(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return check_table(X, self)

    def predict(self, X: ArrayLike) -> Array:
        """Climb from each row of X, and return its cluster, shape (n_samples,).

        A row that reaches a mode which no training sample did goes to a neighbouring cluster.
        """
        labels, _ = self._assign(self._climber(trail_budget=0), check_table(X, self))
        return labels

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each cluster's probability: the sum over the components that belong to it.

        Its largest entry can differ from `predict` near a border, which the climb draws along
        the valley and not where two clusters are equally probable; and where one wide component
        lies under several modes.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters_)
            With a noise component there is one more column, the last, which the label -1 indexes.
        """
        density = self._density()
        responsibilities = density.responsibilities(check_table(X, self))
        clusters = self._atlas["component_labels"]
        n_columns = self.n_clusters_
        if density.box is not None:
            clusters = np.append(clusters, n_columns)
            n_columns += 1
        return responsibilities @ np.eye(n_columns)[clusters]

    def ascent_paths(self, X: ArrayLike) -> list[Array]:
        """Climb from each row of X, and return the paths in the form of ``paths_``."""
        _, paths = self._assign(self._climber(trail_budget=np.inf), check_table(X, self))
        assert paths is not None
        return paths

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log density of each row of X, shape (n_samples,)."""
        return self._density().log_density(self._checked(X))

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log density of X, less that under one Gaussian of the training data.

        Unlike a log-likelihood, this can be compared between projections of any dimension.
        """
        rows = self._checked(X)
        gains = self._density().log_density(rows) - Gaussians(*self._baseline).log_density(rows)
        return float(np.average(gains, weights=check_weights(sample_weight, len(rows))))

    def summary(self) -> str:
        """Return a short text on the modes and the sizes of their clusters."""
        check_is_fitted(self)
        return report(self)
