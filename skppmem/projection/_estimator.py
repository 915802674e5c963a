"""The scikit-learn transformer for projection pursuit."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator, data_lines
from skppmem._data.rows import Rows
from skppmem._data.table import Table
from skppmem._gaussians import FARTHEST, LONG_BLOCK, Gaussians, row_blocks
from skppmem._summary import Summary, direction_names, feature_names, table
from skppmem._typing import Array, Seed
from skppmem._validation import (
    as_generator,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_table,
    check_weights,
    enumeration,
    warn,
)
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_gaussians, describe, fit_density, is_frozen, match_names
from skppmem.mixture.em.completion import completed
from skppmem.projection._canonical import positive_signs
from skppmem.projection._genetic import Breeding
from skppmem.projection._index import APPROXIMATIONS, Index
from skppmem.projection._jitter import Jitter, jitter_against_stripes
from skppmem.projection._landscape import varying_directions
from skppmem.projection._negentropy import monte_carlo, negentropy
from skppmem.projection._partitions import WIDEST_FULL, separation_of
from skppmem.projection._search import Search, Solution
from skppmem.projection._separation import Groups, Separation

# Unscaled columns further apart in spread than this leave a projected covariance singular.
_WIDEST_SPREAD_RATIO = 1e6

# A frozen mixture whose variance is off by this factor was fitted on another scale.
_OTHER_SCALE = 3.0

# Numbers in a population (1 GiB), of which breeding holds several copies.
_LARGEST_POPULATION = 2**27
_MOST_BASES = 1_000_000

_FEATURES_SHOWN = 15


class PPGMMGATransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Project onto the subspace in which the data are least Gaussian, or most clearly grouped.

    A genetic algorithm maximises an index of the projected Gaussian mixture, and gradient ascent
    polishes its leaders.

    Parameters
    ----------
    n_components : int or "auto", default=2
        Dimension d of the projection. "auto" adds directions, up to 10: for the negentropy while
        each adds 0.1 nats both to it and to the separation of the components, and for the
        separation until it reaches 93% of its value in the whole space.
    index : {"negentropy", "separation"}, default="negentropy"
        The paper's negentropy rewards any departure from a Gaussian, such as skewness. The
        separation rewards only groups that lie apart, and suits ordinary tables better.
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
        For the separation of more than 16 columns, the default tries only EEI and VVI.
    extra_partitions : bool, default=True
        For the separation: also show the groups that one or two quick mixtures of other kinds
        find. False shows those of ``mixture`` alone, which takes a far shorter search.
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
        Orthonormal rows: the best direction first, each with its largest loading positive.
    n_components_ : int
    mean_, scale_ : ndarray of shape (n_features,)
        The standardisation. ``scale_`` is 1 for a constant column, and if not ``scale``.
    negentropy_ : float
    separation_ : float
        Only with that index.
    negentropy_path_ : ndarray
        Only with "auto" and that index: its value for d = 1, 2, …, up to the first d that did not
        gain.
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

    _NEW_SETTINGS: ClassVar = {"index": "negentropy", "extra_partitions": True}

    def __init__(
        self,
        n_components: int | str = 2,
        *,
        index: str = "negentropy",
        approximation: str = "ut",
        scale: bool = True,
        jitter: bool = True,
        mixture: Any = None,
        extra_partitions: bool = True,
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
        self.index = index
        self.approximation = approximation
        self.scale = scale
        self.jitter = jitter
        self.mixture = mixture
        self.extra_partitions = extra_partitions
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
        d = self._checked_dimension(*table.rows.X.shape)
        self.mixture_ = fit_density(self._mixture_for(table), table, self)
        mixture = self._gaussians()
        if is_frozen(self.mixture):
            _warn_if_on_another_scale(mixture, table.rows)

        index, span = self._index(table, mixture, d)
        _check_rank(d or 1, span.shape[1], len(table.rows))
        solution, basis = self._search(index, d)
        self.components_ = positive_signs(basis @ span.T)
        self.n_components_ = len(self.components_)
        self.history_ = {"best": solution.evolution.best, "mean": solution.evolution.mean}
        final = Index.of(mixture, table.rows, self.components_.T, self.approximation)
        self.negentropy_ = float(final.values(np.eye(self.n_components_)[None])[0])
        self._projected_covariance = final.covariance
        n_groups = len(mixture.weights)
        if isinstance(index, Separation):
            n_groups = max(len(groups.weights) for groups in index.partitions)
            found = index.within(span.T @ self.components_.T)
            self.separation_, self._groups = found.total(), list(map(tuple, found.partitions))
            if d is None:
                self.separation_path_[-1] = self.separation_

        jitter = (
            jitter_against_stripes(table, self.components_, mixture, n_groups)
            if self.jitter
            else None
        )
        self._jitter = None if jitter is None else jitter._asdict()
        self.jittered_ = np.zeros(0, dtype=np.intp) if jitter is None else np.sort(jitter.columns)

    def _mixture_for(self, table: Table) -> Any:
        if self.mixture is not None:
            return self.mixture
        if self.index == "separation" and table.rows.n_features > WIDEST_FULL:
            return ParsimoniousGaussianMixture(covariance_type=["EEI", "VVI"])
        return ParsimoniousGaussianMixture()

    def _index(
        self, table: Table, mixture: Gaussians, d: int | None
    ) -> tuple[Index | Separation, Array]:
        """Return the index, and the orthonormal basis (p, r) of the space that it is defined on."""
        if self.index == "separation":
            n_extra = self.extra_partitions * (1 + (self.mixture is None))
            return separation_of(table, mixture, n_extra, d or 1, self._workers())
        span = varying_directions(completed(table.rows, mixture), table.varying)
        return Index.of(mixture, table.rows, span, self.approximation), span

    def _search(self, index: Index | Separation, d: int | None) -> tuple[Solution, Array]:
        rank = len(index.covariance)
        if self.population_size * (d or min(rank, 10)) * rank > _LARGEST_POPULATION:
            raise ValueError(
                f"population_size={self.population_size} would not fit in memory. Its product with "
                f"n_components and the {rank} directions of X has the limit {_LARGEST_POPULATION}."
            )
        breeding = Breeding(**{field.name: getattr(self, field.name) for field in fields(Breeding)})
        rng = as_generator(self.random_state)
        brief = isinstance(index, Separation) and not self.extra_partitions
        search = Search(index, breeding, self.local_search, rng, self._workers(), brief)
        if d is not None:
            solution = search.solve(d)
        elif isinstance(index, Separation):
            solution, self.separation_path_ = search.grow_separation()
        else:
            solution, (self.negentropy_path_, self.separation_path_) = search.grow()
        if not solution.evolution.settled:
            warn(
                f"The genetic search reached max_generations={self.max_generations} before "
                f"patience={self.patience} generations had passed without a gain. "
                "Raise max_generations, or lower patience.",
                ConvergenceWarning,
            )
        return solution, search.basis(solution)

    def _gaussians(self) -> Gaussians:
        return as_gaussians(self.mixture_, self.n_features_in_)

    def _check_settings(self) -> None:
        check_choice("index", self.index, ("negentropy", "separation"))
        check_choice("approximation", self.approximation, APPROXIMATIONS)
        for name in ("scale", "jitter", "extra_partitions", "local_search"):
            check_flag(name, getattr(self, name))
        check_integer("population_size", self.population_size, 2)
        if self.population_size > _MOST_BASES:
            raise ValueError(
                f"population_size={self.population_size} would not fit in memory; the limit is "
                f"{_MOST_BASES}. A few hundred are enough."
            )
        for name in ("max_generations", "patience", "n_islands"):
            check_integer(name, getattr(self, name), 1)
        for name in ("crossover_rate", "mutation_rate"):
            check_number(name, getattr(self, name), 0, 1)

    def _checked_dimension(self, n_rows: int, n_features: int) -> int | None:
        if isinstance(self.n_components, str) and self.n_components == "auto":
            return None
        check_integer("n_components", self.n_components, 1, ", or 'auto'")
        d = int(self.n_components)
        if d > n_features:
            raise ValueError(
                f"n_components={d} is more than the number of features, n_features={n_features}. "
                f"Use n_components of at most {n_features}."
            )
        _check_rank(d, n_rows - 1, n_rows)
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
        return self._scaled(check_table(X, self))

    def _scaled(self, X: Array) -> Array:
        reach = FARTHEST * np.maximum(self.scale_, self._projected_covariance.max() ** 0.5)
        return (np.clip(X, self.mean_ - reach, self.mean_ + reach) - self.mean_) / self.scale_

    def _project(self, X: Array) -> Array:
        mixture, parts = self._gaussians(), []
        for block in row_blocks(len(X), X.shape[1], LONG_BLOCK):
            rows = mixture.impute(self._scaled(X[block]))
            if self._jitter is not None:
                Jitter(**self._jitter).add_to(rows)
            parts.append(rows @ self.components_.T)
        return np.concatenate(parts)

    def transform(self, X: ArrayLike) -> Array:
        """Standardise X and project it, giving shape (n_samples, n_components_).

        A missing value is replaced by its conditional mean under the mixture.
        """
        check_is_fitted(self)
        return self._project(check_table(X, self))

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return the points of the subspace, in the original units, that project onto X."""
        check_is_fitted(self)
        projected = check_table(X)
        if np.isnan(projected).any():
            raise ValueError(
                "X contains NaN, which no projection does. Pass the output of transform."
            )
        if projected.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {projected.shape[1]} columns, but the projection has "
                f"{self.n_components_}. Pass the output of transform."
            )
        return projected @ self.components_ * self.scale_ + self.mean_

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the index of X in the fitted projection, so that held-out rows can judge a fit.

        For the negentropy, the entropy is the mean over the rows of X ("sample"). For the
        separation, the fitted groups are measured anew on X. On the training data the score is
        close to ``negentropy_`` or ``separation_``.
        """
        Z = self._standardized(X)
        if not hasattr(self, "separation_"):
            return negentropy(
                Z, self.mixture_, self.components_, "sample", sample_weight=sample_weight
            )
        projected = self._gaussians().impute(Z) @ self.components_.T
        rows, partitions = Rows(projected, check_weights(sample_weight, len(Z))), []
        for fitted in map(Groups._make, self._groups):
            shares = fitted.gaussians().responsibilities(projected)
            partitions.append(Groups.of(rows, shares, 1e-6 * fitted.within))
        return Separation(partitions, self._projected_covariance).total()

    def summary(self) -> str:
        """Return a short text on the index and the loadings."""
        check_is_fitted(self)
        names = feature_names(self)
        heaviest = np.argsort(-(self.components_**2).sum(axis=0), kind="stable")[:_FEATURES_SHOWN]
        cells = [[names[j], *(f"{x:.3f}" for x in self.components_[:, j])] for j in heaviest]
        hidden, tied = len(names) - len(heaviest), [names[j] for j in self.jittered_]
        jittered = (
            f"Jittered, so that tied values do not show as stripes: {enumeration('column', tied)}"
        )
        lines = [
            f"Projection of {len(names)} features onto {self.n_components_}, "
            f"from {describe(self.mixture_)}",
            self._index_line(),
            *data_lines(self),
            *([jittered] if tied else []),
            *table(["loadings", *direction_names(self.n_components_)], cells),
            *([f"and {hidden} features with smaller loadings"] if hidden else []),
        ]
        return Summary("\n".join(lines))

    def _index_line(self) -> str:
        if hasattr(self, "separation_"):
            return (
                f"Separation {self.separation_:.4f} nats, as of {np.exp(self.separation_):.1f} "
                "equal groups that lie far apart"
            )
        projected = self._gaussians().project(self.components_.T)
        index = Index(projected, self._projected_covariance, None, "mc")
        estimate, error = monte_carlo(index, as_generator(0))
        return (
            f"Negentropy {self.negentropy_:.4f} ({self.approximation}); "
            f"Monte Carlo check {estimate:.4f} ± {error:.4f}"
        )


def _check_rank(d: int, rank: int, n_rows: int) -> None:
    if d > rank:
        cause = (
            f"it has only {n_rows} samples that are distinct"
            if n_rows <= d
            else "its columns are constant or collinear, or too few rows are distinct"
        )
        raise ValueError(
            f"n_components={d}, but X varies in only {rank} direction(s): {cause}. "
            f"Use n_components of at most {rank}, or more varied data."
        )


def _warn_if_on_another_scale(mixture: Gaussians, rows: Rows) -> None:
    """Warn unless a frozen mixture has about the mean and the variance of the centred rows."""
    theirs = mixture.weights @ (mixture.variances + (mixture.means - mixture.center) ** 2)
    ours, cells = rows.variances, 0 if rows.cells is None else rows.cells.max(axis=0)
    shifted = (mixture.center**2 > np.minimum(theirs, ours))[ours > 0].any()
    spherical = mixture.is_diagonal and not np.ptp(mixture.variances, axis=1).any()
    low, found, high = (x.sum() if spherical else x[ours > 0] for x in (ours, theirs, ours + cells))
    if shifted or np.any((found < low / _OTHER_SCALE) | (found > _OTHER_SCALE * high)):
        warn(
            "The frozen mixture does not describe the standardised data, so the projection is "
            "unreliable. Fit it to StandardScaler().fit_transform(X), or with scale=False to the "
            "centred X; or pass it without FrozenEstimator."
        )
