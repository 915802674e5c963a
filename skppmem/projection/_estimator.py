"""The scikit-learn transformer for projection pursuit."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator, warn
from skppmem._data.rows import Rows
from skppmem._data.table import Table
from skppmem._gaussians import FARTHEST, Gaussians
from skppmem._summary import Summary, feature_names, table
from skppmem._typing import Array, Seed
from skppmem._validation import (
    as_generator,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_table,
    enumeration,
)
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_gaussians, describe, fit_density, is_frozen, match_names
from skppmem.projection._canonical import positive_signs
from skppmem.projection._genetic import Breeding
from skppmem.projection._index import APPROXIMATIONS, Index
from skppmem.projection._jitter import Jitter, jitter_against_stripes
from skppmem.projection._landscape import varying_directions
from skppmem.projection._negentropy import monte_carlo, negentropy
from skppmem.projection._search import Search

# Unscaled columns further apart in spread than this leave a projected covariance singular.
_WIDEST_SPREAD_RATIO = 1e6

_FEATURES_SHOWN = 15


class PPGMMGATransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Project onto the subspace in which the data's Gaussian mixture is least Gaussian.

    A genetic algorithm maximises the negentropy of the projected mixture, and gradient ascent
    polishes its leaders.

    Parameters
    ----------
    n_components : int or "auto", default=2
        Dimension d of the projection. "auto" adds directions, up to 10, while each adds 0.1 nats
        both to the negentropy and to the separation of the components.
    approximation : {"ut", "var", "sote", "sample"}, default="ut"
        How the mixture's entropy is approximated; see `negentropy`.
    scale : bool, default=True
        Divide each column by its standard deviation. Columns are always centred.
    jitter : bool, default=True
        Where scores, rounded values or censored zeros would show as stripes that pass for
        clusters, `transform` first moves them by up to one step. The move depends on a row's
        values alone. Other data, and all data if False, are projected exactly.
    mixture : estimator or None, default=None
        The density of the standardised data: a `ParsimoniousGaussianMixture` (the default), or a
        scikit-learn mixture. It is cloned and fitted, unless it is in a ``FrozenEstimator``.
    population_size : int, default=100
        Number of bases in a generation, rounded up to fill all islands equally.
    max_generations : int, default=1000
        Most generations.
    patience : int, default=20
        Stop after this many generations that together gain less than 0.001.
    crossover_rate : float, default=0.8
        Probability that a child blends two parents.
    mutation_rate : float, default=0.2
        Probability that one direction of a child is turned at random.
    n_islands : int, default=4
        Number of subpopulations, each of at least two bases. They pass on their best member
        every ten generations, or every tenth of ``patience`` if that is longer.
    local_search : bool, default=True
        Polish the leaders and the informed starts by gradient ascent.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the genetic algorithm.
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Orthonormal rows: the least Gaussian direction first, each with its largest loading
        positive.
    n_components_ : int
    mean_, scale_ : ndarray of shape (n_features,)
        The standardisation. ``scale_`` is 1 for a constant column, and if not ``scale``.
    negentropy_ : float
    negentropy_path_ : ndarray
        Only with "auto": the negentropy for d = 1, 2, …, up to the first d that did not gain.
    separation_path_ : ndarray
        Only with "auto": what each of those projections tells about a row's mixture component,
        as mutual information in nats.
    mixture_ : estimator
        The fitted mixture.
    history_ : dict of ndarray
        The ``best`` and ``mean`` fitness of each generation.
    jittered_ : ndarray of int
        Columns that `transform` jitters; usually none.
    outliers_ : ndarray of int
        Rows that were left out of the fit because they lie far beyond all the others.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    Examples
    --------
    >>> from skppmem.datasets import make_block_clusters
    >>> X, _ = make_block_clusters(random_state=0)
    >>> PPGMMGATransformer("auto", random_state=0).fit_transform(X).shape
    (400, 3)
    """

    def __init__(
        self,
        n_components: int | str = 2,
        *,
        approximation: str = "ut",
        scale: bool = True,
        jitter: bool = True,
        mixture: Any = None,
        population_size: int = 100,
        max_generations: int = 1000,
        patience: int = 20,
        crossover_rate: float = 0.8,
        mutation_rate: float = 0.2,
        n_islands: int = 4,
        local_search: bool = True,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.approximation = approximation
        self.scale = scale
        self.jitter = jitter
        self.mixture = mixture
        self.population_size = population_size
        self.max_generations = max_generations
        self.patience = patience
        self.crossover_rate = crossover_rate
        self.mutation_rate = mutation_rate
        self.n_islands = n_islands
        self.local_search = local_search
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> PPGMMGATransformer:
        """Fit the mixture, and search for the projection.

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
        if is_frozen(self.mixture):
            match_names(self.mixture, X)
        return self._fit_data(X, sample_weight)

    def _looks_for_outliers(self) -> bool:
        return not is_frozen(self.mixture)

    def _fit(self, table: Table) -> None:
        self._note_data(table)
        table = self._standardize(table)
        rows = table.rows
        span = varying_directions(
            Rows(np.nan_to_num(rows.X), rows.weights) if rows.has_holes else rows, table.varying
        )
        d = self._checked_dimension(len(rows), rows.n_features, rank=span.shape[1])

        default = ParsimoniousGaussianMixture()
        self.mixture_ = fit_density(default if self.mixture is None else self.mixture, table, self)
        mixture = self._gaussians()
        index = Index.of(mixture, rows, span, self.approximation)
        breeding = Breeding(**{field.name: getattr(self, field.name) for field in fields(Breeding)})
        rng = as_generator(self.random_state)
        search = Search(index, breeding, self.local_search, rng, self._workers())
        if d is None:
            solution, (self.negentropy_path_, self.separation_path_) = search.grow()
        else:
            solution = search.solve(d)

        self.components_ = positive_signs(search.basis(solution) @ span.T)
        self.n_components_ = len(self.components_)
        final = Index.of(mixture, rows, self.components_.T, self.approximation)
        self.negentropy_ = float(final.values(np.eye(self.n_components_)[None])[0])
        self.history_ = {"best": solution.evolution.best, "mean": solution.evolution.mean}
        self._projected_covariance = final.covariance
        jitter = jitter_against_stripes(table, self.components_, mixture) if self.jitter else None
        self._jitter = None if jitter is None else jitter._asdict()
        self.jittered_ = np.zeros(0, dtype=np.intp) if jitter is None else np.sort(jitter.columns)
        if not solution.evolution.settled:
            warn(
                f"The genetic search reached max_generations={self.max_generations} before "
                f"patience={self.patience} generations had passed without a gain. "
                "Raise max_generations, or lower patience.",
                ConvergenceWarning,
            )

    def _gaussians(self) -> Gaussians:
        return as_gaussians(self.mixture_, self.n_features_in_)

    def _check_settings(self) -> None:
        check_choice("approximation", self.approximation, APPROXIMATIONS)
        for name in ("scale", "jitter", "local_search"):
            check_flag(name, getattr(self, name))
        check_integer("population_size", self.population_size, 2)
        for name in ("max_generations", "patience", "n_islands"):
            check_integer(name, getattr(self, name), 1)
        for name in ("crossover_rate", "mutation_rate"):
            check_number(name, getattr(self, name), 0, 1)

    def _checked_dimension(self, n_rows: int, n_features: int, rank: int) -> int | None:
        if isinstance(self.n_components, str) and self.n_components == "auto":
            return None
        check_integer("n_components", self.n_components, 1, ", or 'auto'")
        d = int(self.n_components)
        if d > n_features:
            raise ValueError(
                f"n_components={d} is more than the number of features, n_features={n_features}. "
                f"Use n_components of at most {n_features}."
            )
        if d > rank:
            cause = (
                f"it has only {n_rows} samples"
                if n_rows <= d
                else ("its columns are constant or collinear, or too few rows are distinct")
            )
            raise ValueError(
                f"n_components={d}, but X varies in only {rank} direction(s): {cause}. "
                f"Use n_components of at most {rank}, or more varied data."
            )
        return d

    def _standardize(self, table: Table) -> Table:
        rows, varying = table.rows, table.varying
        spread = (
            np.sqrt(rows.variances * rows.observed / np.maximum(rows.observed - 1, 1)) * varying
        )
        if not self.scale and spread.max() > _WIDEST_SPREAD_RATIO * spread[varying].min():
            raise ValueError(
                f"The columns' standard deviations range from {spread[varying].min():.3g} to "
                f"{spread.max():.3g}, too far apart to be mixed in one projection. Use scale=True."
            )
        self.mean_, self.scale_ = rows.mean, np.where(varying & self.scale, spread, 1.0)
        return table.rescaled(self.mean_, self.scale_)

    def _standardized(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        table = check_table(X, self)
        reach = FARTHEST * np.maximum(self.scale_, self._projected_covariance.max() ** 0.5)
        return (np.clip(table, self.mean_ - reach, self.mean_ + reach) - self.mean_) / self.scale_

    def transform(self, X: ArrayLike) -> Array:
        """Standardise X and project it, giving shape (n_samples, n_components_)."""
        rows = self._standardized(X)
        rows = self._gaussians().impute(rows)
        if self._jitter is not None:
            Jitter(**self._jitter).add_to(rows)
        return rows @ self.components_.T

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return the points of the subspace, in the original units, that project onto X."""
        check_is_fitted(self)
        projected = check_table(X)
        if projected.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {projected.shape[1]} columns, but the projection has "
                f"{self.n_components_}. Pass the output of transform."
            )
        return projected @ self.components_ * self.scale_ + self.mean_

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return the negentropy of X in the fitted projection.

        The entropy is always the mean over the rows of X ("sample"), so that held-out data can
        speak against a fit. On the training data it is close to ``negentropy_``.
        """
        return negentropy(self._standardized(X), self.mixture_, self.components_, "sample")

    def summary(self) -> str:
        """Return a short text on the loadings, with a Monte Carlo check of the negentropy."""
        check_is_fitted(self)
        projected = as_gaussians(self.mixture_, self.n_features_in_).project(self.components_.T)
        index = Index(projected, self._projected_covariance, None, "mc")
        estimate, error = monte_carlo(index, as_generator(0))
        names = feature_names(self)
        heaviest = np.argsort(-(self.components_**2).sum(axis=0), kind="stable")[:_FEATURES_SHOWN]
        cells = [[names[j], *(f"{x:.3f}" for x in self.components_[:, j])] for j in heaviest]
        hidden, tied = len(names) - len(heaviest), [names[j] for j in self.jittered_]
        lines = [
            f"Projection of {len(names)} features onto {self.n_components_}, "
            f"from {describe(self.mixture_)}",
            f"Negentropy {self.negentropy_:.4f} ({self.approximation}); "
            f"Monte Carlo check {estimate:.4f} ± {error:.4f}",
            *self._data_lines(),
            *(
                [f"Jittered, lest ties show as stripes: {enumeration('column', tied)}"]
                if tied
                else []
            ),
            *table(["loadings", *(f"PP{j + 1}" for j in range(self.n_components_))], cells),
            *([f"and {hidden} features with smaller loadings"] if hidden else []),
        ]
        return Summary("\n".join(lines))
