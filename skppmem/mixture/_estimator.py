"""The scikit-learn estimator for parsimonious Gaussian mixtures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator
from skppmem._gaussians import Gaussians, normalize
from skppmem._input.numeric import check_table
from skppmem._sample.table import Table
from skppmem._utils.criteria import CRITERIA, criteria
from skppmem._utils.numerics import descending_order
from skppmem._utils.summary import feature_names
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_weights,
    is_auto,
    warn,
)
from skppmem.mixture import _distribution
from skppmem.mixture._density import Density
from skppmem.mixture._given_parameters import checked_gaussians
from skppmem.mixture._noise import LEAST_NOISE
from skppmem.mixture._preparation import Coordinates, prepare
from skppmem.mixture._report import REPEATS_COUNTED, report, warn_if_indistinct, why_unconverged
from skppmem.mixture._rounded_totals import columns_on_a_plane, describe_plane
from skppmem.mixture._settings import MOST_COMPONENTS, factor_counts, given_partition, sizes_of
from skppmem.mixture.em.models import EigenModel, Model, parse_models
from skppmem.mixture.search.results import count_parameters, failure_message, results_table
from skppmem.mixture.search.selection import Selection, select
from skppmem.mixture.search.state import SearchSettings


class ParsimoniousGaussianMixture(DensityMixin, Estimator):
    """Gaussian mixture whose size and covariance model are chosen by an information criterion.

    Each covariance is Σ_g = λ_g U_g Δ_g U_gᵀ. A model's three letters say whether the volume λ,
    the shape Δ and the orientation U are Equal across components, Variable, or the Identity
    [1]_. The choice follows [2]_, and the factor models are those of [3]_.

    Parameters
    ----------
    n_components : int, sequence of int, "auto" or None, default=None
        Numbers of components to try. None is 1 to 9. "auto" goes on beyond nine while that pays,
        up to 144.
    covariance_type : str or sequence of str, default="all"
        Models to try, in any letter case: EII, VII, EEI, VEI, EVI, VVI, EEE, VEE, EVE, VVE, EEV,
        VEV, EVV, VVV; E and V for one feature; or "full", "tied", "diag", "spherical". "all" is
        these 14. The factor models Λ_g Λ_gᵀ + Ψ_g are CCC, CCU, CUC, CUU, UCC, UCU, UUC and UUU,
        or "factor" for all eight: C says that Λ is shared, that Ψ is, and that Ψ is spherical.
    n_factors : int, sequence of int or None, default=None
        Numbers of factors to try in a factor model. None searches from 1 up to 20.
    noise : bool, default=False
        Add a uniform component for background noise. Its rows get the label -1.
    criterion : {"bic", "icl", "aic"}, default="bic"
        What chooses among the candidates. Lower is better.
    labels_init : array-like of shape (n_samples,) or None, default=None
        A partition from which alone EM runs. It fixes the number of components. A row with None or
        NaN starts with the nearest of the labelled groups; -1 is a label like any other.
    refine : bool, default=True
        Search around the best fits, by splitting and removing components, for better ones.
    exhaustive : bool, default=False
        Search for every candidate's best fit, and run it to convergence on all the rows, so that
        all of ``selection_results_`` can be published. It takes ten to a hundred times as long.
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
        In descending order, or in the sorted order of the ``labels_init``. With
        ``noise_weight_`` they sum to 1.
    noise_weight_ : float
    n_factors_ : int
        0 unless the winner is a factor model.
    loadings_ : ndarray of shape (n_components_, n_features, n_factors_)
    labels_ : ndarray of shape (n_samples,)
        The most probable component of each training row.
    means_ : ndarray of shape (n_components_, n_features)
    covariances_ : ndarray of shape (n_components_, n_features, n_features)
    log_likelihood_ : float
        Total over the fitted rows, each times its weight. Coarsely rounded values count with
        their whole cell; `summary` names such columns.
    n_parameters_ : int
    bic_ : float
    converged_ : bool
    n_iter_ : int
    selection_results_ : dict of ndarray
        A row per candidate, in the columns ``covariance_type``, ``n_components``,
        ``n_factors``, ``n_parameters``, ``log_likelihood``, ``bic``, ``icl``, ``aic``, ``sabic``
        (BIC with (n + 2) / 24 for n), ``entropy`` (1 for a certain classification, 0 for a blind
        one), ``n_iter``, ``converged``, ``rank`` and ``reason``. A failed or skipped candidate
        has a reason, and NaN for its scores. Unless ``exhaustive``, one that cannot win is
        stopped early, so its scores are bounds.
    outliers_ : ndarray of int
        Rows that were left out of the fit because they lie far beyond all the others.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    References
    ----------
    .. [1] Celeux and Govaert (1995). Gaussian parsimonious clustering models. Pattern
       Recognition 28.
    .. [2] Fraley and Raftery (2002). Model-based clustering, discriminant analysis, and density
       estimation. Journal of the American Statistical Association 97.
    .. [3] McNicholas and Murphy (2008). Parsimonious Gaussian mixture models. Statistics and
       Computing 18.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> mixture = ParsimoniousGaussianMixture().fit(load_iris().data)
    >>> mixture.covariance_type_, mixture.n_components_
    ('VEV', 2)
    """

    _box: dict[str, Any] | None  # the fields of a `NoiseBox`

    def __init__(
        self,
        n_components: int | Sequence[int] | str | None = None,
        *,
        covariance_type: str | Sequence[str] = "all",
        n_factors: int | Sequence[int] | None = None,
        noise: bool = False,
        criterion: str = "bic",
        labels_init: ArrayLike | None = None,
        refine: bool = True,
        exhaustive: bool = False,
        tol: float = 1e-7,
        max_iter: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.n_factors = n_factors
        self.noise = noise
        self.criterion = criterion
        self.labels_init = labels_init
        self.refine = refine
        self.exhaustive = exhaustive
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def from_parameters(
        cls, weights: ArrayLike, means: ArrayLike, covariances: ArrayLike
    ) -> ParsimoniousGaussianMixture:
        """Return a fitted mixture with the given parameters, counted as model VVV or VVI.

        It has seen no data, so it lacks ``log_likelihood_``, ``bic_`` and ``selection_results_``.

        Parameters
        ----------
        weights : array-like of shape (n_components,)
        means : array-like of shape (n_components, n_features)
        covariances : array-like of shape (n_components, n_features, n_features)
            Or (n_components, n_features), the variances of diagonal ones.

        Returns
        -------
        ParsimoniousGaussianMixture
        """
        gaussians = checked_gaussians(weights, means, covariances)
        size, n_features = gaussians.means.shape
        name = "VVI" if gaussians.is_diagonal else "VVV"
        model = EigenModel(*name)
        mixture = cls(size, covariance_type=name)
        mixture._set_parameters(gaussians, model, model.n_parameters(size, n_features))
        mixture.loadings_ = np.zeros((size, n_features, 0))
        mixture.n_features_in_ = n_features
        mixture.converged_ = True
        mixture.n_iter_ = 0
        mixture.labels_ = None  # type: ignore[assignment]
        mixture.outliers_ = np.zeros(0, dtype=np.intp)
        mixture._notes = []
        mixture._cell_columns = ()
        mixture._evidence = None
        return mixture

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> ParsimoniousGaussianMixture:
        """Fit the candidates and keep the best.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NaN is a value that is missing at random.
        y : ignored
        sample_weight : array-like of shape (n_samples,) or None, default=None
            How many times each row counts. Their sum is the n of BIC.

        Returns
        -------
        self
        """
        return self._fit_data(X, sample_weight)

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("criterion", self.criterion, CRITERIA)
        for name in ("refine", "exhaustive", "noise"):
            check_flag(name, getattr(self, name))
        check_number("tol", self.tol, 0, np.inf)
        check_integer("max_iter", self.max_iter, 1)

    def _looks_for_outliers(self) -> bool:
        return self.labels_init is None

    def _fit(self, table: Table) -> None:
        partition = given_partition(self.labels_init, table)
        sizes = sizes_of(self.n_components, partition)
        rows, coordinates = prepare(table)
        n_factors = factor_counts(self.n_factors, rows.n_features)
        models = parse_models(self.covariance_type, self.n_features_in_, n_factors)
        settings = SearchSettings(
            criterion=self.criterion,
            refine=self.refine,
            tol=self.tol,
            max_iter=self.max_iter,
            exhaustive=self.exhaustive,
            noise=self.noise,
            more_components=MOST_COMPONENTS if is_auto(self.n_components) else 0,
            choose_factors=self.n_factors is None and any(model.n_factors for model in models),
        )
        selection = select(
            rows,
            models,
            sizes,
            settings,
            self._workers(),
            # A table that is to be published is of all the rows, even if they are repeated.
            evidence=None if self.exhaustive else table.evidence,
            partition=partition,
        )
        self._set_winner(selection, coordinates, rows.total, keep_order=partition is not None)
        self.labels_ = table.for_each_row(self._density().labels)

        # The summary tells of these.
        self._note_data(table)
        self._cell_columns = ()
        if rows.cells is not None:
            with_cells = np.flatnonzero(coordinates.kept)[np.flatnonzero(rows.cells.any(axis=0))]
            self._cell_columns = tuple(with_cells.tolist())
        self._evidence = None if selection.n_rows == rows.total else selection.n_rows
        if self.exhaustive and table.evidence is not None:
            self._notes.append(REPEATS_COUNTED)

        assert selection.final is not None
        is_on_plane = columns_on_a_plane(rows, selection.final.parameters.gaussians())
        if is_on_plane.any():
            names = np.array(feature_names(self))[coordinates.kept][is_on_plane]
            self._notes.append(describe_plane(names.tolist()))
            warn(self._notes[-1])
        warn_if_indistinct(self)
        if not self.converged_:
            warn(why_unconverged(self, selection.final), ConvergenceWarning)

    def _set_winner(
        self, selection: Selection, coordinates: Coordinates, n_rows: float, keep_order: bool
    ) -> None:
        """Set the attributes from the winner of a selection, in the user's columns and units."""
        if selection.winner is None or selection.final is None:
            raise ValueError(failure_message(selection, self.n_features_in_, self.noise))
        fit = selection.final
        parameters = fit.parameters
        if not keep_order:
            parameters = parameters.take(descending_order(parameters.weights.round(9)))
        fitted = parameters.gaussians()

        n_parameters = count_parameters(selection, selection.winner)
        self._set_parameters(coordinates.restore(fitted), selection.winner.model, n_parameters)
        self.loadings_ = coordinates.restore_loadings(fitted)
        if selection.box is not None:
            self.noise_weight_ = max(float(1 - self.weights_.sum()), LEAST_NOISE)
            self._box = coordinates.restore_box(selection.box, fitted)._asdict()

        shift = coordinates.log_density_shift(fitted)
        self.log_likelihood_ = fit.log_likelihood + n_rows * shift
        self.bic_ = criteria(self.log_likelihood_, fit.icl_term, n_parameters, n_rows)["bic"]
        self.n_iter_ = fit.n_iter
        self.converged_ = fit.has_converged(self.tol * n_rows)
        self.selection_results_ = results_table(
            selection, self.n_features_in_, shift, self.criterion, self.tol
        )

    def _set_parameters(self, gaussians: Gaussians, model: Model, n_parameters: int) -> None:
        """Set the attributes of a mixture without noise."""
        self.n_components_ = len(gaussians.weights)
        self.covariance_type_ = model.name(gaussians.means.shape[1])
        self.n_factors_ = model.n_factors
        self.n_parameters_ = n_parameters
        self.weights_ = gaussians.weights
        self.means_ = gaussians.means
        self._covariances = gaussians.covariances  # only diagonals, for a diagonal or factor model
        self.noise_weight_ = 0.0
        self._box = None

    def _density(self) -> Density:
        check_is_fitted(self)
        return Density.of(vars(self))

    def _checked(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return check_table(X, self)

    @property
    def covariances_(self) -> Array:
        """Covariance matrices, of shape (n_components_, n_features, n_features)."""
        return self._density().gaussians.full_covariances

    def fit_predict(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Fit to X, and return ``labels_``."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def predict(self, X: ArrayLike) -> Array:
        """Return the most probable component of each row of X, or -1 for noise."""
        return self._density().labels(self._checked(X))

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each component's posterior probability, shape (n_samples, n_components_).

        With ``noise=True`` there is one more column, the last, which the label -1 indexes.
        """
        return self._density().responsibilities(self._checked(X))

    def impute(self, X: ArrayLike) -> Array:
        """Return a copy of X in which each missing value is its conditional mean.

        To predict some columns from the others, pass them as NaN. A row with no value gets the
        mixture's mean.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        return self._density().impute(self._checked(X))

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log density of the observed values of each row of X, shape (n_samples,)."""
        return self._density().log_density(self._checked(X))

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log density of the rows of X."""
        density = self.score_samples(X)
        return float(np.average(density, weights=check_weights(sample_weight, len(density))))

    def cdf(self, X: ArrayLike) -> Array:
        """Return the distribution function of a mixture of one feature.

        It is Σ_g π_g Φ((x - μ_g) / σ_g), as in McLachlan and Peel (2000), *Finite Mixture Models*.
        A noise component is uniform over the range of the fitted values.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1) or (n_samples,), or a number

        Returns
        -------
        ndarray of shape (n_samples,)
            The probability of a value of at most each one in X.
        """
        density = self._density()
        _distribution.check_one_feature(self.n_features_in_, "cdf")
        return _distribution.cdf(density, _distribution.checked_values(X, self))

    def ppf(self, q: ArrayLike) -> Array:
        """Return the quantiles of a mixture of one feature: the inverse of `cdf`, by bisection.

        Parameters
        ----------
        q : array-like of probabilities, or one probability

        Returns
        -------
        ndarray with the shape of q
            It has -inf for 0, and inf for 1.
        """
        density = self._density()
        _distribution.check_one_feature(self.n_features_in_, "ppf")
        probabilities = _distribution.checked_probabilities(q)
        return _distribution.ppf(density, probabilities.ravel()).reshape(probabilities.shape)

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw from the mixture, with ``random_state``.

        Parameters
        ----------
        n_samples : int, default=1

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
        y : ndarray of shape (n_samples,)
            The component that each row came from, or -1 for noise.
        """
        check_integer("n_samples", n_samples, 1)
        return self._density().sample(n_samples, as_generator(self.random_state))

    def _criteria(self, X: ArrayLike, sample_weight: ArrayLike | None) -> dict[str, float]:
        rows = self._checked(X)
        weights = check_weights(sample_weight, len(rows))
        weights[np.isnan(rows).all(axis=1)] = 0
        if not weights.any():
            raise ValueError("X has no value that counts. Pass rows with observed values.")
        log_density, icl_terms = normalize(self._density().log_joint(rows))
        log_likelihood = float(log_density @ weights)
        icl_term = float(icl_terms @ weights)
        return criteria(log_likelihood, icl_term, self.n_parameters_, weights.sum())

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the Bayesian information criterion on X, -2 log L + k log n."""
        return self._criteria(X, sample_weight)["bic"]

    def icl(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the integrated completed likelihood on X, BIC - 2 Σ log max_g P(g | x)."""
        return self._criteria(X, sample_weight)["icl"]

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return Akaike's information criterion on X, -2 log L + 2k."""
        return self._criteria(X, sample_weight)["aic"]

    def summary(self) -> str:
        """Return a short text on the chosen model and its runners-up."""
        check_is_fitted(self)
        return report(self)
