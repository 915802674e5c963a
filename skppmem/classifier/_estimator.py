"""The scikit-learn estimator for discriminant analysis by Gaussian mixtures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator, examined
from skppmem._gaussians import Gaussians
from skppmem._input.frames import warn_of_other_order
from skppmem._input.numeric import check_table
from skppmem._sample.table import Table
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_integer,
    check_number,
    check_weights,
    integers_of,
    warn,
)
from skppmem.classifier._by_class import largest_sizes
from skppmem.classifier._candidates import Classifier
from skppmem.classifier._densities import fitted_densities
from skppmem.classifier._labels import (
    LabelledRows,
    match_classes,
    name_classes,
    pair_with_rows,
    read_labels,
)
from skppmem.classifier._report import class_notes, report
from skppmem.classifier._selection import in_users_units, results_table, select_classifier
from skppmem.mixture._preparation import Coordinates, prepare
from skppmem.mixture.em.labelled import UNLABELLED
from skppmem.mixture.em.models import Model, parse_models
from skppmem.mixture.search.state import SearchSettings


class MixtureClassifier(ClassifierMixin, Estimator):
    """Discriminant analysis in which each class is a Gaussian, or a mixture of them.

    With one Gaussian a class, BIC chooses among the 14 covariance models of
    `ParsimoniousGaussianMixture` [1]_. EEE is linear discriminant analysis, and VVV is quadratic.
    With more components, each class may have a mixture of its own size and model [2]_. Rows
    without a label can join the fit, while the labelled ones stay in their class [3]_.

    Parameters
    ----------
    n_components : int or sequence of int, default=1
        Numbers of components to try in each class. If they include 1, the classes' own mixtures
        must have a better BIC than the best classifier with one Gaussian a class. A class tries
        only the numbers for which it has n_features + 3 rows a component, but a single number is
        always tried.
    covariance_type : str or sequence of str, default="all"
        Models to try, named as in `ParsimoniousGaussianMixture`; not the factor models. With one
        Gaussian a class, a model says what the classes share. With more, it says what the
        components of one class share.
    unknown_label : label or None, default=None
        Rows with this label in y are unlabelled. NaN stands for every missing label, such as None.
        BIC then chooses only among the candidates whose error on the labelled rows is within a
        standard error of the least. The default, None, means that all rows have a label.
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
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of the rows that have a positive weight, without ``unknown_label``.
    class_count_ : ndarray of shape (n_classes,)
        The labelled rows of each class, each times its weight.
    priors_ : ndarray of shape (n_classes,)
        The classes' shares of the rows, labelled or not.
    covariance_type_ : str
        The model of all the classes, or "by class" if each has a mixture of its own.
    class_models_ : ndarray of str, of shape (n_classes,)
        The covariance model of each class.
    max_components_ : ndarray of shape (n_classes,)
        The largest of ``n_components`` for which each class has the rows.
    borrowed_ : ndarray of bool, of shape (n_classes,)
        Under "by class", whether a class has too few rows or too little variation for a
        mixture. It then has its Gaussian from the best classifier with one Gaussian a class.
    n_components_ : ndarray of shape (n_classes,)
        The components of each class. The next three attributes have all n_gaussians of them, class
        after class.
    weights_ : ndarray of shape (n_gaussians,)
        Those of a class sum to its prior.
    means_ : ndarray of shape (n_gaussians, n_features)
    covariances_ : ndarray of shape (n_gaussians, n_features, n_features)
        Of maximum likelihood, so with the divisor n.
    transduction_ : ndarray of shape (n_samples,)
        The label of each training row; for an unlabelled one, its most probable class.
    log_likelihood_ : float
        Of the rows and their labels, each times its weight.
    n_parameters_ : int
        The priors count too.
    bic_ : float
        Lower is better.
    converged_ : bool
    n_iter_ : int
    selection_results_ : dict of ndarray
        A row per candidate, in the columns ``covariance_type``, ``n_components`` (the most in any
        class), ``n_parameters``, ``log_likelihood``, ``bic``, ``error_rate`` (on the labelled
        training rows), ``n_iter``, ``converged``, ``reason`` and ``rank``. A failed candidate has
        a reason, NaN for its scores and 0 for its counts. One that cannot win may be stopped after
        200 iterations, and then has not converged.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    References
    ----------
    .. [1] Bensmail and Celeux (1996). Regularized Gaussian discriminant analysis through
       eigenvalue decomposition. Journal of the American Statistical Association 91.
    .. [2] Fraley and Raftery (2002). Model-based clustering, discriminant analysis, and density
       estimation. Journal of the American Statistical Association 97.
    .. [3] Dean, Murphy and Downey (2006). Using unlabelled data to update classification rules
       with applications in food authenticity studies. Applied Statistics 55.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> classifier = MixtureClassifier().fit(X, y)
    >>> classifier.covariance_type_, classifier.score(X, y)
    ('VEV', 0.98)
    """

    def __init__(
        self,
        n_components: int | Sequence[int] = 1,
        *,
        covariance_type: str | Sequence[str] = "all",
        unknown_label: Any = None,
        tol: float = 1e-7,
        max_iter: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.unknown_label = unknown_label
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> MixtureClassifier:
        """Fit the candidates and keep the best.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NaN is a value that is missing at random.
        y : array-like of shape (n_samples,)
            Labels of any type, but for numbers with a fraction.
        sample_weight : array-like of shape (n_samples,) or None, default=None
            How many times each row counts. Their sum is the n of BIC.

        Returns
        -------
        self
        """
        with self._draft() as draft:
            values = check_table(X, draft, reset=True)
            warn_of_other_order(X, y, "y")
            warn_of_other_order(X, sample_weight, "sample_weight")
            weights = check_weights(sample_weight, len(values))
            classes, labels = read_labels(y, self.unknown_label, weights)
            names = getattr(draft, "feature_names_in_", None)
            # A remote row may be a small class, so none is left out as an outlier.
            table = examined(values, weights, names, type(self).__name__, drop_outliers=False)
            draft._fit_labelled(table, classes, labels)

            is_unlabelled = labels == UNLABELLED
            if is_unlabelled.any():
                labels[is_unlabelled] = draft._log_joint(values[is_unlabelled]).argmax(axis=0)
            draft.transduction_ = classes[labels]
        return self

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("tol", self.tol, 0, np.inf)
        check_integer("max_iter", self.max_iter, 1)
        if isinstance(self.unknown_label, list | set | np.ndarray):
            raise ValueError(f"unknown_label must be one label; got {self.unknown_label!r}.")

    def _models(self, n_varying: int) -> list[Model]:
        models = parse_models(self.covariance_type, self.n_features_in_, n_factors=[1])
        if any(model.n_factors for model in models):
            raise ValueError(
                f"covariance_type={self.covariance_type!r} names a factor model, which a "
                "classifier cannot have. Use 'all', or some of the 14 others."
            )
        return list(dict.fromkeys(model.reduced(2, n_varying) for model in models))

    def _fit_labelled(self, table: Table, classes: Array, labels: Array) -> None:
        sizes = integers_of("n_components", self.n_components, ", or a sequence of them")
        rows, coordinates = prepare(table)
        data = pair_with_rows(table, rows, classes, labels)
        # Refining each class's mixture takes longer, and classifies no better.
        settings = SearchSettings(tol=self.tol, max_iter=self.max_iter, refine=False, rough=True)
        models = self._models(rows.n_features)
        selection = select_classifier(data, models, sizes, settings, self._workers())

        winner = in_users_units(selection.ranking[0], coordinates, rows.total)
        self._set_winner(winner, data, coordinates)
        self.selection_results_ = results_table(selection, coordinates, rows.total)
        self.max_components_ = largest_sizes(data, winner, sizes)
        self._note_data(table)
        n_unlabelled = data.rows.weights[data.labels == UNLABELLED].sum()
        self._notes += class_notes(self, n_unlabelled, largest_size=sizes[-1])

        has_too_few = self.n_components_ < sizes[0]
        if has_too_few.any():
            warn(
                f"There are too few rows, or they vary too little, for {sizes[0]} components in "
                f"{name_classes(classes[has_too_few])}. One Gaussian stands for each. To allow "
                "that, include 1 in n_components."
            )
        if not self.converged_:
            warn(
                f"EM for the chosen classifier ({self.covariance_type_}) did not converge in "
                f"{self.n_iter_} iterations. Raise max_iter or tol, or try a simpler "
                "covariance_type.",
                ConvergenceWarning,
            )

    def _set_winner(self, winner: Classifier, data: LabelledRows, coordinates: Coordinates) -> None:
        """Set the attributes, in the user's columns and units."""
        gaussians = coordinates.restore(winner.densities.gaussians)
        self.classes_ = data.classes
        self.class_count_ = data.class_counts
        self.covariance_type_ = winner.name
        self.class_models_ = np.array([each.name(data.rows.n_features) for each in winner.models])
        self.n_components_ = winner.densities.sizes
        self.borrowed_ = np.isin(np.arange(len(data.classes)), winner.borrowers)
        self.weights_ = gaussians.weights
        self.priors_ = np.bincount(winner.densities.class_of_components, self.weights_)
        self.means_ = gaussians.means
        self._covariances = gaussians.covariances  # only the diagonals, if all models are diagonal
        self._is_independent = coordinates.kept  # of the columns
        self.log_likelihood_ = winner.log_likelihood
        self.n_parameters_ = winner.n_parameters
        self.bic_ = winner.bic(data.rows.total)
        self.n_iter_ = winner.n_iter
        self.converged_ = winner.converged

    def _gaussians(self) -> Gaussians:
        check_is_fitted(self)
        return Gaussians(self.weights_, self.means_, self._covariances)

    def _checked(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return check_table(X, self)

    def _log_joint(self, values: Array) -> Array:
        """Return log P(class, x), shape (C, n), up to a term that is the same in all classes."""
        densities, is_used = fitted_densities(self)
        return densities.log_joint(values[:, is_used])

    @property
    def covariances_(self) -> Array:
        """Covariance matrices, of shape (n_gaussians, n_features, n_features)."""
        return self._gaussians().full_covariances

    def predict(self, X: ArrayLike) -> Array:
        """Return the most probable class of each row of X, shape (n_samples,)."""
        best = self._log_joint(self._checked(X)).argmax(axis=0)
        return self.classes_[best]

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the log of `predict_proba`, which keeps its digits where that is near 0."""
        log_probabilities: Array = log_softmax(self._log_joint(self._checked(X)), axis=0)
        return log_probabilities.T

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each class's posterior probability, shape (n_samples, n_classes).

        A row with missing values is judged by the others. One with no value gets the priors.
        """
        return np.exp(self.predict_log_proba(X))

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log density of each row of X over all the classes, shape (n_samples,).

        A low one marks a row that is like no class, however certain its `predict_proba`.
        """
        return self._gaussians().log_density(self._checked(X))

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the accuracy on the rows of X whose label in y is not ``unknown_label``."""
        predicted = self._log_joint(self._checked(X)).argmax(axis=0)
        weights = check_weights(sample_weight, len(predicted))
        classes, labels = read_labels(y, self.unknown_label, weights)
        is_labelled = labels != UNLABELLED
        if not is_labelled.any():
            raise ValueError("y has no labelled row to score. Pass rows whose class is known.")
        actual = match_classes(classes, self.classes_)[labels[is_labelled]]
        return float(np.average(predicted[is_labelled] == actual, weights=weights[is_labelled]))

    def sample(self, n_samples: int = 1) -> tuple[Array, Array]:
        """Draw from the classes in the shares of their priors, with ``random_state``.

        Parameters
        ----------
        n_samples : int, default=1

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
        y : ndarray of shape (n_samples,)
            The class that each row came from.
        """
        check_integer("n_samples", n_samples, 1)
        X, components = self._gaussians().sample(n_samples, as_generator(self.random_state))
        return X, self.classes_.repeat(self.n_components_)[components]

    def summary(self) -> str:
        """Return a short text on the classes, the chosen model and its runners-up."""
        check_is_fitted(self)
        return report(self)
