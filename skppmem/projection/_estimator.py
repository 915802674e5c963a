"""The scikit-learn transformer for projection pursuit."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, check_memory

from skppmem._base import Estimator
from skppmem._gaussians import FARTHEST, Gaussians
from skppmem._input.numeric import check_table
from skppmem._sample.rows import Rows
from skppmem._sample.table import Table
from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_weights,
    warn,
)
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.mixture._adapters import as_gaussians, fit_density, is_frozen, match_names
from skppmem.mixture.em.completion import completed
from skppmem.projection import _checks as checks
from skppmem.projection._canonical import positive_signs
from skppmem.projection._genetic import GeneticSettings
from skppmem.projection._jitter import Jitter, jitter_against_partial_grids, jitter_against_stripes
from skppmem.projection._landscape import Index, varying_directions
from skppmem.projection._negentropy import negentropy
from skppmem.projection._negentropy_index import APPROXIMATIONS, NegentropyIndex
from skppmem.projection._partitions import MOST_FULL_COLUMNS, separation_of
from skppmem.projection._report import report
from skppmem.projection._search import MOST_DIMENSIONS, Search
from skppmem.projection._separation_index import Groups, SeparationIndex

# This share of the fitted covariance is added to that of held-out rows, which may be very few.
_SCORE_RIDGE = 1e-6


class PPGMMGATransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Project onto the subspace in which the data are least Gaussian, or most clearly grouped.

    A genetic algorithm maximises an index of the projected Gaussian mixture [1]_, and gradient
    ascent polishes its leaders. Before `ModalEMClusterer`, it gives the method of [2]_.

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
    memory : str, joblib.Memory or None, default=None
        A folder in which fitted mixtures are cached. In a ``GridSearchCV`` over the other settings,
        the mixture is then fitted once for each fold.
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

    References
    ----------
    .. [1] Scrucca and Serafini (2019). Projection pursuit based on Gaussian mixtures and
       evolutionary algorithms. Journal of Computational and Graphical Statistics 28.
    .. [2] Scrucca (2022). Modal clustering on PPGMMGA projection subspace. Australian and New
       Zealand Journal of Statistics 64.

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
        memory: Any = None,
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
        self.memory = memory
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
        d = checks.checked_dimension(self.n_components, *table.rows.X.shape)

        # Estimate the density, equation (1) of Scrucca (2022).
        self.mixture_ = fit_density(self._mixture_for(table), table, self, self.memory)
        mixture = self._gaussians()
        if is_frozen(self.mixture):
            checks.warn_if_on_another_scale(mixture, table.rows)

        # Search for the basis B, within the directions in which the rows vary.
        index, span = self._index(table, mixture, d)
        checks.check_rank(d or 1, span.shape[1], len(table.rows))
        basis = self._search(index, d)
        self.components_ = positive_signs(basis @ span.T)
        self.n_components_ = len(self.components_)

        # Measure the projection.
        projected = NegentropyIndex.of(mixture, table.rows, self.components_.T, self.approximation)
        self.negentropy_ = projected.total()
        self._projected_covariance = projected.covariance
        n_groups = len(mixture.weights)
        if isinstance(index, SeparationIndex):
            separation = index.within(span.T @ self.components_.T)
            self.separation_ = separation.total()
            self._groups = [tuple(groups) for groups in separation.partitions]
            if d is None:
                self.separation_path_[-1] = self.separation_
            n_groups = max(len(groups.weights) for groups in separation.partitions)

        jitter = self._find_jitter(table, mixture, n_groups)
        self._jitter = None if jitter is None else jitter._asdict()
        self.jittered_ = np.zeros(0, dtype=np.intp) if jitter is None else np.sort(jitter.columns)

    def _mixture_for(self, table: Table) -> Any:
        if self.mixture is not None:
            return self.mixture
        if self.index == "separation" and table.rows.n_features > MOST_FULL_COLUMNS:
            return ParsimoniousGaussianMixture(covariance_type=["EEI", "VVI"])
        return ParsimoniousGaussianMixture()

    def _index(self, table: Table, mixture: Gaussians, d: int | None) -> tuple[Index, Array]:
        """Return the index, and the orthonormal basis (p, r) of the space that it is defined on."""
        if self.index == "negentropy":
            span = varying_directions(completed(table.rows, mixture), table.varying)
            return NegentropyIndex.of(mixture, table.rows, span, self.approximation), span
        n_extra = 0
        if self.extra_partitions:
            # The second makes up for the default mixture's diagonal models on a wide table.
            n_extra = 2 if self.mixture is None else 1
        return separation_of(table, mixture, n_extra, d or 1, self._workers())

    def _search(self, index: Index, d: int | None) -> Array:
        """Return the best basis (d, r), and set the attributes that tell of the search."""
        rank = len(index.covariance)
        checks.check_population(self.population_size, d or min(rank, MOST_DIMENSIONS), rank)
        settings = {field.name: getattr(self, field.name) for field in fields(GeneticSettings)}
        search = Search(
            index=index,
            settings=GeneticSettings(**settings),
            local_search=self.local_search,
            rng=as_generator(self.random_state),
            workers=self._workers(),
            is_brief=isinstance(index, SeparationIndex) and not self.extra_partitions,
        )
        if d is not None:
            solution = search.solve(d)
        elif isinstance(index, SeparationIndex):
            solution, self.separation_path_ = search.grow_by_separation()
        else:
            solution, self.negentropy_path_, self.separation_path_ = search.grow_by_negentropy()

        history = solution.history
        self.history_ = {"best": np.array(history.best), "mean": np.array(history.mean)}
        if history.n_stale < self.patience:
            warn(
                f"The genetic search reached max_generations={self.max_generations} before "
                f"patience={self.patience} generations had passed without a gain. "
                "Raise max_generations, or lower patience.",
                ConvergenceWarning,
            )
        return search.basis(solution)

    def _find_jitter(self, table: Table, mixture: Gaussians, n_groups: int) -> Jitter | None:
        if not self.jitter:
            return None
        jitter = jitter_against_stripes(table, self.components_, mixture, n_groups)
        if jitter is None and not is_frozen(self.mixture):
            return jitter_against_partial_grids(table, self.components_, mixture)
        return jitter

    def _gaussians(self) -> Gaussians:
        return as_gaussians(self.mixture_, self.n_features_in_)

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("index", self.index, ("negentropy", "separation"))
        check_choice("approximation", self.approximation, APPROXIMATIONS)
        for name in ("scale", "jitter", "extra_partitions", "local_search"):
            check_flag(name, getattr(self, name))
        check_memory(self.memory)
        check_integer("population_size", self.population_size, 2)
        checks.check_population(self.population_size)
        for name in ("max_generations", "patience", "n_islands"):
            check_integer(name, getattr(self, name), 1)
        for name in ("crossover_rate", "mutation_rate"):
            check_number(name, getattr(self, name), 0, 1)

    def _standardize(self, table: Table) -> Table:
        deviations = np.where(table.varying, table.rows.sample_deviations, 0)
        if not self.scale:
            checks.check_spreads(deviations)
        self.mean_ = table.rows.mean
        self.scale_ = np.where(table.varying & self.scale, deviations, 1.0)
        return table.rescaled(self.mean_, self.scale_)

    def _standardized(self, X: Array) -> Array:
        reach = FARTHEST * np.maximum(self.scale_, self._projected_covariance.max() ** 0.5)
        return (np.clip(X, self.mean_ - reach, self.mean_ + reach) - self.mean_) / self.scale_

    def transform(self, X: ArrayLike) -> Array:
        """Standardise X and project it, giving shape (n_samples, n_components_).

        A missing value is replaced by its conditional mean under the mixture.
        """
        check_is_fitted(self)
        X = check_table(X, self)
        mixture = self._gaussians()
        parts = []
        for block in row_blocks(len(X), X.shape[1], LONG_BLOCK):
            rows = mixture.impute(self._standardized(X[block]))
            if self._jitter is not None:
                Jitter(**self._jitter).add_to(rows)
            parts.append(rows @ self.components_.T)
        return np.concatenate(parts)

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
        check_is_fitted(self)
        Z = self._standardized(check_table(X, self))
        if not hasattr(self, "separation_"):
            return negentropy(
                Z, self.mixture_, self.components_, "sample", sample_weight=sample_weight
            )
        projected = self._gaussians().impute(Z) @ self.components_.T
        rows = Rows(projected, check_weights(sample_weight, len(Z)))
        partitions = []
        for fitted in map(Groups._make, self._groups):
            responsibilities = fitted.gaussians().responsibilities(projected)
            partitions.append(Groups.of(rows, responsibilities, _SCORE_RIDGE * fitted.within))
        return SeparationIndex(partitions, self._projected_covariance).total()

    def summary(self) -> str:
        """Return a short text on the index and the loadings."""
        check_is_fitted(self)
        return report(self, self._projected_covariance)
