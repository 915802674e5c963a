"""The scikit-learn clusterer for modal EM."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator, warn
from skppmem._data.table import Table
from skppmem._gaussians import Gaussians
from skppmem._parallel import single_blas_thread
from skppmem._summary import Summary, feature_names, table
from skppmem._typing import Array, Seed
from skppmem._validation import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_table,
)
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import (
    as_gaussians,
    describe,
    fit_density,
    is_frozen,
    match_names,
    single_gaussian,
)
from skppmem.modal._clusters import Ascent, Atlas, Climber
from skppmem.modal._field import Field

# store_paths="auto" keeps paths of up to this many numbers (64 MiB).
_PATH_BUDGET = 2**23

_COORDINATES_SHOWN = 5


class ModalEMClusterer(ClusterMixin, Estimator):
    """Cluster samples by the mode of a Gaussian mixture's density that they climb to.

    Parameters
    ----------
    mixture : estimator or None, default=None
        The density of the data as given: a `ParsimoniousGaussianMixture` (the default), or a
        scikit-learn mixture. It is cloned and fitted, unless it is in a ``FrozenEstimator``.
    max_clusters : int or None, default=None
        Merge the least prominent modes, each into the neighbour that it joins at the highest
        density, until at most this many remain.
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

    def _examine(self, X: Any, sample_weight: Any, *, fits_density: bool = True) -> Table:
        return super()._examine(X, sample_weight, fits_density=not is_frozen(self.mixture))

    def _fit(self, table: Table) -> None:
        self._note_data(table)
        default = ParsimoniousGaussianMixture("auto")
        self.mixture_ = fit_density(default if self.mixture is None else self.mixture, table, self)
        budgets: dict[bool | str, float] = {"auto": _PATH_BUDGET, True: np.inf, False: 0}
        climber = self._climber(budgets[self.store_paths])
        alpha = self.alpha if self.denoise else None
        X = self._gaussians().impute(table.rows.X, likeliest=True)
        atlas, ascent, self.mode_prominence_ = climber.survey(
            X, table.rows.weights, alpha, self.max_clusters
        )
        self._warn_if_unfinished(ascent)
        self._atlas = atlas._asdict()
        self.labels_, self.n_iter_ = (
            table.for_each_row(lambda X: self._assign(self._climber(0), X).labels, ascent.labels),
            ascent.n_iter,
        )
        self.modes_ = climber.field.leave(atlas.peaks[:, atlas.cluster_peaks])
        self.mode_log_density_ = self._gaussians().log_density(self.modes_)
        self.n_clusters_ = len(self.modes_)
        paths = climber.paths(atlas, X, ascent)
        self.paths_ = None if paths is None else [paths[i] for i in table.place]
        baseline = single_gaussian(table) if table.varying.any() else self._gaussians().overall()
        self._baseline = (baseline.weights, baseline.means, baseline.covariances)

    def _check_settings(self) -> None:
        if self.max_clusters is not None:
            check_integer("max_clusters", self.max_clusters, 1, ", or None")
        check_flag("denoise", self.denoise)
        check_number("alpha", self.alpha, 0, 1, closed=False)
        check_choice("store_paths", self.store_paths, ("auto", True, False))
        check_number("tol", self.tol, 0, np.inf)
        check_integer("max_iter", self.max_iter, 1)

    def _gaussians(self) -> Gaussians:
        check_is_fitted(self)
        return as_gaussians(self.mixture_, self.n_features_in_)

    def _climber(self, trail_budget: float) -> Climber:
        field = Field.of(self._gaussians())
        return Climber(field, self.tol, self.max_iter, trail_budget, self._workers())

    def _warn_if_unfinished(self, ascent: Ascent) -> None:
        if ascent.n_unfinished:
            warn(
                f"{ascent.n_unfinished} samples had not reached a mode after "
                f"max_iter={self.max_iter} steps. Raise max_iter or tol.",
                ConvergenceWarning,
            )

    def _assign(self, climber: Climber, table: Array) -> Ascent:
        with single_blas_thread():
            ascent = climber.assign(
                Atlas(**self._atlas), self._gaussians().impute(table, likeliest=True)
            )
        self._warn_if_unfinished(ascent)
        return ascent

    def predict(self, X: ArrayLike) -> Array:
        """Climb from each row of X, and return its cluster, shape (n_samples,).

        A row that reaches a mode which no training sample did goes to a neighbouring cluster.
        """
        return self._assign(self._climber(0), check_table(X, self)).labels

    def ascent_paths(self, X: ArrayLike) -> list[Array]:
        """Climb from each row of X, and return the paths in the form of ``paths_``."""
        climber, rows = self._climber(np.inf), check_table(X, self)
        paths = climber.paths(Atlas(**self._atlas), rows, self._assign(climber, rows))
        assert paths is not None
        return paths

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log density of each row of X, shape (n_samples,)."""
        return self._gaussians().log_density(check_table(X, self))

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return the mean log density of X, less that under one Gaussian of the training data.

        Unlike a log-likelihood, this can be compared between projections of any dimension.
        """
        mixture, rows = self._gaussians(), check_table(X, self)
        gains = mixture.log_density(rows) - Gaussians(*self._baseline).log_density(rows)
        return float(gains.mean())

    def summary(self) -> str:
        """Return a short text on the modes and the sizes of their clusters."""
        check_is_fitted(self)
        names = feature_names(self)[:_COORDINATES_SHOWN]
        sizes = np.bincount(self.labels_)
        cells = [
            [
                str(label),
                str(sizes[label]),
                f"{self.mode_log_density_[label]:.3f}",
                f"{self.mode_prominence_[label]:.3f}",
                *(f"{x:.4g}" for x in mode[: len(names)]),
            ]
            for label, mode in enumerate(self.modes_)
        ]
        hidden = self.n_features_in_ - len(names)
        lines = [
            f"{self.n_clusters_} cluster{'s' * (self.n_clusters_ > 1)} of {len(self.labels_)} "
            f"samples, around the modes of {describe(self.mixture_)}",
            *self._data_lines(),
            *table(["cluster", "size", "log density", "prominence", *names], cells),
            *([f"and {hidden} more coordinates in modes_"] if hidden else []),
        ]
        return Summary("\n".join(lines))
