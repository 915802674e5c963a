"""The scikit-learn estimator for parsimonious Gaussian mixtures."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator
from skppmem._gaussians import Gaussians
from skppmem._parallel import Workers
from skppmem._summary import Summary, table
from skppmem._typing import Array, Seed
from skppmem._validation import (
    as_generator,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_table,
    check_training_table,
)
from skppmem.mixture._given import checked_gaussians
from skppmem.mixture._preparation import prepare
from skppmem.mixture.em.models import Model, parse_models
from skppmem.mixture.search.results import CRITERIA, criteria, failure_message, results_table
from skppmem.mixture.search.selection import Settings, select

DEFAULT_SIZES = range(1, 10)
_RUNNERS_UP = 4


class ParsimoniousGaussianMixture(DensityMixin, Estimator):
    """Gaussian mixture whose size and covariance model are chosen by an information criterion.

    Each covariance is Σ_g = λ_g U_g Δ_g U_gᵀ. A model's three letters say whether the volume λ,
    the shape Δ and the orientation U are Equal across components, Variable, or the Identity.

    Parameters
    ----------
    n_components : int, sequence of int or None, default=None
        Numbers of components to try. None is 1 to 9.
    covariance_type : str or sequence of str, default="all"
        Models to try, in any letter case: EII, VII, EEI, VEI, EVI, VVI, EEE, VEE, EVE, VVE, EEV,
        VEV, EVV, VVV; E and V for one feature; or "full", "tied", "diag", "spherical".
    criterion : {"bic", "icl", "aic"}, default="bic"
        What chooses among the candidates. Lower is better.
    labels_init : array-like of shape (n_samples,) or None, default=None
        A partition from which alone EM runs. It fixes the number of components.
    refine : bool, default=True
        Search around the best fits, by splitting and removing components, for better ones.
    tol : float, default=1e-7
        EM has converged when an iteration gains at most this much log-likelihood per sample.
    max_iter : int, default=2000
        Most iterations of one run of EM.
    random_state : int, RandomState, Generator or None, default=None
        Seed of `sample`. The fit itself involves no chance.
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    n_components_ : int
    covariance_type_ : str
    weights_ : ndarray of shape (n_components_,)
        In descending order, or in the sorted order of the ``labels_init``.
    means_ : ndarray of shape (n_components_, n_features)
    covariances_ : ndarray of shape (n_components_, n_features, n_features)
    log_likelihood_ : float
        Total over the fitted rows. Coarsely rounded values count with their whole cell.
    n_parameters_ : int
    bic_ : float
    converged_ : bool
    n_iter_ : int
    selection_results_ : dict of ndarray
        A row per candidate, in the columns ``covariance_type``, ``n_components``,
        ``n_parameters``, ``log_likelihood``, ``bic``, ``icl``, ``aic``, ``n_iter``,
        ``converged``, ``rank`` and ``reason``. A failed candidate has a reason, and NaN for its
        scores. One that cannot win is stopped early, so its scores are bounds.
    outliers_ : ndarray of int
        Rows that were left out of the fit because they lie far beyond all the others.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> mixture = ParsimoniousGaussianMixture().fit(load_iris().data)
    >>> mixture.covariance_type_, mixture.n_components_
    ('VEV', 2)
    """

    def __init__(
        self,
        n_components: int | Sequence[int] | None = None,
        *,
        covariance_type: str | Sequence[str] = "all",
        criterion: str = "bic",
        labels_init: ArrayLike | None = None,
        refine: bool = True,
        tol: float = 1e-7,
        max_iter: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.criterion = criterion
        self.labels_init = labels_init
        self.refine = refine
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def from_parameters(
        cls, weights: ArrayLike, means: ArrayLike, covariances: ArrayLike
    ) -> ParsimoniousGaussianMixture:
        """Return a fitted mixture with the given parameters, counted as model VVV.

        It has seen no data, so it lacks ``log_likelihood_``, ``bic_`` and ``selection_results_``.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
        means : array-like of shape (n_components, n_features)
        covariances : array-like of shape (n_components, n_features, n_features)

        Returns
        -------
        ParsimoniousGaussianMixture
        """
        gaussians = checked_gaussians(weights, means, covariances)
        size, n_features = gaussians.means.shape
        mixture, model = cls(size, covariance_type="VVV"), Model(*"VVV")
        mixture.n_features_in_ = n_features
        mixture._store(gaussians, model, model.n_parameters(size, n_features))
        mixture.converged_, mixture.n_iter_ = True, 0
        mixture.outliers_ = np.zeros(0, dtype=np.intp)
        return mixture

    def fit(self, X: ArrayLike, y: object = None) -> ParsimoniousGaussianMixture:
        """Fit the candidates and keep the best.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        self
        """
        return self._fit_whole(X)

    def _fit(self, X: Any, workers: Workers) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_flag("refine", self.refine)
        check_number("tol", self.tol, 0, np.inf)
        check_integer("max_iter", self.max_iter, 1)
        X = check_training_table(X, self)
        models = parse_models(self.covariance_type, X.shape[1])
        labels = self._initial_labels(len(X))
        sizes = self._sizes(labels)

        rows, frame = prepare(self._set_aside_outliers(X, look=labels is None))
        settings = Settings(self.criterion, self.refine, self.tol, self.max_iter)
        candidates = [(model, size) for model in models for size in sizes]
        selection = select(rows, candidates, labels, settings, workers)
        if selection.winner is None or selection.final is None:
            raise ValueError(failure_message(selection, X.shape[1]))

        (model, size), fit = selection.winner, selection.final
        order = np.argsort(-fit.parameters.weights.round(9), kind="stable")
        parameters = fit.parameters if labels is not None else fit.parameters.take(order)
        n_parameters = model.n_parameters(size, rows.shape[1])
        fitted = parameters.gaussians()
        shift = frame.log_density_shift(fitted)
        self._store(frame.restore(fitted), model, n_parameters)
        self.log_likelihood_ = fit.log_likelihood + len(rows) * shift
        self.bic_ = criteria(self.log_likelihood_, 0, n_parameters, len(rows))[0]
        self.n_iter_, self.converged_ = fit.n_iter, bool(fit.gain <= self.tol * len(rows))
        self.selection_results_ = results_table(
            selection, X.shape[1], shift, self.criterion, self.tol
        )
        if not self.converged_:
            warnings.warn(
                f"EM for the chosen mixture ({self.covariance_type_} with {size} components) did "
                f"not converge in max_iter={self.max_iter} iterations. Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=4,
            )

    def _initial_labels(self, n_rows: int) -> Array | None:
        if self.labels_init is None:
            return None
        labels = np.asarray(self.labels_init)
        if labels.shape != (n_rows,):
            raise ValueError(
                f"labels_init must hold one label for each of the {n_rows} rows of X; "
                f"got shape {labels.shape}."
            )
        try:
            groups, codes = np.unique(labels, return_inverse=True)
            if not (groups != groups).any():
                return codes
        except TypeError:
            pass
        raise ValueError(
            "labels_init has missing or mixed labels. Give each row a label of one type."
        )

    def _sizes(self, labels: Array | None) -> list[int]:
        given: Any = self.n_components
        if given is None:
            return list(DEFAULT_SIZES) if labels is None else [int(labels.max()) + 1]
        sizes = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        for size in sizes or [given]:
            check_integer("n_components", size, 1, ", a sequence of such integers, or None")
        if labels is None:
            return sorted(set(map(int, sizes)))
        if labels.max() + 1 not in sizes:
            raise ValueError(
                f"labels_init has {labels.max() + 1} groups, but n_components={given!r}. "
                "Make them agree, or leave n_components as None."
            )
        return [int(labels.max()) + 1]

    def _store(self, gaussians: Gaussians, model: Model, n_parameters: int) -> None:
        self.n_components_ = len(gaussians.weights)
        self.covariance_type_ = model.name(gaussians.means.shape[1])
        self.weights_, self.means_ = gaussians.weights, gaussians.means
        self._covariances = gaussians.covariances  # only the diagonals, for a diagonal model
        self.n_parameters_ = n_parameters

    def _gaussians(self) -> Gaussians:
        check_is_fitted(self)
        return Gaussians(self.weights_, self.means_, self._covariances)

    @property
    def covariances_(self) -> Array:
        """Covariance matrices, of shape (n_components_, n_features, n_features)."""
        return self._gaussians().full_covariances

    def fit_predict(self, X: ArrayLike, y: object = None) -> Array:
        """Fit to X, and return the most probable component of each row, as `predict` does."""
        return self.fit(X).predict(X)

    def predict(self, X: ArrayLike) -> Array:
        """Return the most probable component of each row of X, shape (n_samples,)."""
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each component's posterior probability, shape (n_samples, n_components_)."""
        return self._gaussians().responsibilities(check_table(X, self))

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log density of each row of X, shape (n_samples,)."""
        return self._gaussians().log_density(check_table(X, self))

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return the mean log density of the rows of X."""
        return float(self.score_samples(X).mean())

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw from the mixture, with ``random_state``.

        Parameters
        ----------
        n_samples : int, default=1

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
        y : ndarray of shape (n_samples,)
            The component that each row came from.
        """
        check_integer("n_samples", n_samples, 1)
        return self._gaussians().sample(n_samples, as_generator(self.random_state))

    def bic(self, X: ArrayLike) -> float:
        """Return the Bayesian information criterion on X, -2 log L + k log n."""
        density = self.score_samples(X)
        return criteria(density.sum(), 0, self.n_parameters_, len(density))[0]

    def icl(self, X: ArrayLike) -> float:
        """Return the integrated completed likelihood on X, BIC - 2 Σ log max_g P(g | x)."""
        return self.bic(X) - 2 * float(np.log(self.predict_proba(X).max(axis=1)).sum())

    def aic(self, X: ArrayLike) -> float:
        """Return Akaike's information criterion on X, -2 log L + 2k."""
        density = self.score_samples(X)
        return criteria(density.sum(), 0, self.n_parameters_, len(density))[2]

    def summary(self) -> str:
        """Return a short text on the chosen model and its runners-up."""
        check_is_fitted(self)
        lines = [
            f"Gaussian mixture {self.covariance_type_} with {self.n_components_} "
            f"component{'s' * (self.n_components_ > 1)} and {self.n_parameters_} parameters",
            "Weights: " + ", ".join(f"{weight:.3f}" for weight in self.weights_),
            *self._outlier_lines(),
        ]
        if hasattr(self, "selection_results_"):
            results, scores = self.selection_results_, self.selection_results_[self.criterion]
            fitted = np.count_nonzero(results["reason"] == "")
            leaders = np.argsort(results["rank"])[: min(fitted, 1 + _RUNNERS_UP)]
            cells = [
                [
                    results["covariance_type"][i],
                    str(results["n_components"][i]),
                    f"{scores[i]:.1f}",
                    f"{scores[i] - scores[leaders[0]]:.1f}",
                ]
                for i in leaders
            ]
            lines += [
                f"Log-likelihood {self.log_likelihood_:.1f}, BIC {self.bic_:.1f}",
                f"Best of {len(scores)} candidates, {len(scores) - fitted} of which failed:",
                *table(["model", "components", self.criterion.upper(), "behind"], cells),
            ]
        return Summary("\n".join(lines))
