"""The scikit-learn estimator for latent classes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator, data_notes, warn_of_wild_values
from skppmem._input import dask
from skppmem._input.frames import is_lazy
from skppmem._input.numeric import match_columns
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_integer,
    check_weights,
    warn,
)
from skppmem.classes._classes import Classes
from skppmem.classes._em import MAX_ITER, TOLERANCE
from skppmem.classes._reading import Reader, TrainingTable, read_training_table
from skppmem.classes._report import (
    failure_message,
    identification_notes,
    report,
    results_table,
    warn_of_unconverged,
)
from skppmem.classes._search import CountFit, best_count
from skppmem.classes._settings import check_settings, counts_of, search_of
from skppmem.classes._tables import as_user_table, profile_table
from skppmem.classes._terms import Answers
from skppmem.encoding.columns.container import InputData, check_new_container, load_input
from skppmem.encoding.columns.suspects import name_codes


class LatentClassModel(DensityMixin, Estimator):
    """Latent classes in a table of answers, symptoms or other items.

    Within a class the columns are independent [1]_. Text, flags and whole numbers with up to ten
    values are categories, with a probability for each level. Other numbers and dates are Gaussian,
    with a mean and a variance in each class [2]_. Each tag of a column of tags is a flag. Free text
    cannot be modelled, and is left out with a warning.

    Parameters
    ----------
    n_components : int, sequence of int or None, default=None
        Numbers of classes to try. None tries 1, 2, … until two in a row are no better, but no more
        than 30, or than the table can identify.
    column_kinds : dict or None, default=None
        From a column's name or position to its kind, as in `TableEncoder`. "number" makes it
        Gaussian, "category" gives it levels, and "ignored" leaves it out.
    missing_values : list, dict or None, default=None
        Values that stand for "missing", such as 99 or "refused", as in `TableEncoder`.
    criterion : {"bic", "icl", "aic"}, default="bic"
        What chooses among the counts. Lower is better.
    n_init : int, default=20
        Random starts for each count. All run to convergence. In a table of over 10,000 distinct
        rows they run on so many, and the best goes on with all.
    tol : float, default=1e-8
        EM has converged when three iterations gain at most this much log-likelihood per sample.
    max_iter : int, default=5000
        Most iterations of one run of EM.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the starts, and of `sample`.
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    n_components_ : int
    weights_ : ndarray of shape (n_components_,)
        The classes' shares, in descending order.
    labels_ : ndarray of shape (n_samples,)
        The most probable class of each training row. It is a Dask array for a Dask collection.
    profiles_ : dict of ndarray
        A row for each class and each level or number, in the order of the table. ``cluster`` is the
        class, and ``level`` is None for a number. ``value`` is the level's probability or the
        number's mean, ``overall`` is that of all the classes together, and ``effect`` is their
        difference in standard deviations. Dates are in seconds since 1970.
    column_kinds_ : ndarray of shape (n_features,)
        "category", "number", "date", "tags", "vector" or "ignored".
    log_likelihood_ : float
        Total over the fitted rows, each times its weight.
    n_parameters_ : int
    bic_ : float
    converged_ : bool
    n_iter_ : int
    selection_results_ : dict of ndarray
        A row per count, in the columns ``n_components``, ``n_parameters``, ``log_likelihood``,
        ``bic``, ``icl``, ``aic``, ``sabic`` (BIC with (n + 2) / 24 for n), ``entropy`` (1 for a
        certain classification, 0 for a blind one), ``smallest_class`` (its share),
        ``starts_at_best`` (how many of the ``n_init`` reached that log-likelihood), ``n_iter``,
        ``converged``, ``reason`` and ``rank``. A count that cannot be fitted has a reason, and NaN
        for its scores.
    outliers_ : ndarray of int
        Rows that were left out of the fit because their numbers lie far beyond all the others.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had names.

    References
    ----------
    .. [1] Goodman (1974). Exploratory latent structure analysis using both identifiable and
       unidentifiable models. Biometrika 61.
    .. [2] Vermunt and Magidson (2002). Latent class cluster analysis. In Hagenaars and McCutcheon,
       Applied Latent Class Analysis.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> chance_of_yes = np.repeat([0.2, 0.9], [700, 300])
    >>> X = np.where(rng.random((1000, 6)) < chance_of_yes[:, None], "yes", "no")
    >>> LatentClassModel(random_state=0).fit(X).weights_.round(2)
    array([0.7, 0.3])
    """

    _reader: Reader
    _classes: Classes

    def __init__(
        self,
        n_components: int | Sequence[int] | None = None,
        *,
        column_kinds: dict[Any, str] | None = None,
        missing_values: Any = None,
        criterion: str = "bic",
        n_init: int = 20,
        tol: float = TOLERANCE,
        max_iter: int = MAX_ITER,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.column_kinds = column_kinds
        self.missing_values = missing_values
        self.criterion = criterion
        self.n_init = n_init
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Any, y: object = None, sample_weight: ArrayLike | None = None
    ) -> LatentClassModel:
        """Fit each count, and keep the best.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            An array, a pandas, polars or pyarrow table with columns of any type, or a SciPy sparse
            matrix. Of a Dask array or frame, a sample is fitted. Values may be missing at random.
        y : ignored
        sample_weight : array-like of shape (n_samples,) or None, default=None
            How many times each row counts. Their sum is the n of BIC.

        Returns
        -------
        self
        """
        with self._draft() as draft:
            data = load_input(X, sample_weight, draft._workers().progress)
            match_columns(data.X, draft, reset=True)
            table = read_training_table(data, self.column_kinds, self.missing_values)
            draft._fit_classes(table)
            draft._note_rows(data, table)
        return self

    def _check_settings(self) -> None:
        check_settings(self)

    def _fit_classes(self, table: TrainingTable) -> None:
        search = search_of(self, table, self.random_state)
        answers = search.answers
        weights = search.weights
        counts = counts_of(self.n_components)
        if counts is None:
            fits = search.fit_while_better(self.criterion)
        else:
            fits = dict(search.fit_counts(counts))
        count = best_count(fits, self.criterion)
        if count is None:
            raise ValueError(failure_message(fits))
        winner = fits[count]
        assert isinstance(winner, CountFit)

        n_rows = float(weights.sum())
        shift = float(table.reader.items.log_jacobians(answers) @ weights)
        self._reader = table.reader
        self._classes = winner.classes
        self.n_components_ = count
        self.weights_ = winner.classes.weights.copy()
        self.profiles_ = profile_table(table.reader, winner.classes)
        self.column_kinds_ = table.reader.kinds
        self.log_likelihood_ = winner.log_likelihood + shift
        self.n_parameters_ = answers.layout.n_parameters(count)
        self.bic_ = winner.scores["bic"] - 2 * shift
        self.converged_ = winner.converged
        self.n_iter_ = winner.n_iter
        self.selection_results_ = results_table(fits, answers.layout, n_rows, shift, self.criterion)

        if counts is not None:
            judged_counts = counts
        elif answers.layout.identifies(2):
            judged_counts = [count]
        else:  # the search has tried one class only, and the user should know why
            judged_counts = [2]
        self._notes = identification_notes(answers.layout, judged_counts, n_rows)
        for note in self._notes:
            warn(note)
        warn_of_unconverged(self.selection_results_, self.max_iter)

    def _note_rows(self, data: InputData, table: TrainingTable) -> None:
        """Label the rows, and tell of those that are left out or have missing values."""
        distinct = table.distinct
        missing_shares = table.answers.is_missing.mean(axis=1)
        missing_share = float(np.average(missing_shares, weights=distinct.weights))
        self._notes += data_notes(data.weights, missing_share)
        self.outliers_ = distinct.outliers
        if data.collection is None:
            self.labels_ = self._classes.log_joint(table.all_answers).argmax(axis=0)
        else:
            self.labels_ = self._apply(_labels, data.collection.X, data.collection.lengths)
            self.outliers_ = data.collection.sampled_rows[distinct.outliers]
        if data.is_sample:
            self._notes.append(f"These figures are of a sample of {len(data.weights)} rows")

        codes_among = partial(name_codes, table.parsed, unused=[])
        fit_weights = np.where(distinct.place < 0, 0, data.weights)
        name = type(self).__name__
        warn_of_wild_values(name, self.outliers_, codes_among, data.weights, fit_weights)

    def fit_predict(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> Any:
        """Fit to X, and return ``labels_``."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def predict(self, X: Any) -> Any:
        """Return the most probable class of each row of X. An unseen level is missing."""
        check_is_fitted(self)
        return self._apply(_labels, X)

    def predict_proba(self, X: Any) -> Any:
        """Return each class's posterior probability, shape (n_samples, n_components_)."""
        check_is_fitted(self)
        return self._apply(_probabilities, X)

    def score_samples(self, X: Any) -> Any:
        """Return the log-likelihood of the observed values of each row, shape (n_samples,)."""
        check_is_fitted(self)
        return self._apply(_log_densities, X)

    def score(self, X: Any, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-likelihood of the rows of X."""
        log_densities = np.asarray(self.score_samples(X))
        weights = check_weights(sample_weight, len(log_densities))
        return float(np.average(log_densities, weights=weights))

    def sample(self, n_samples: int = 1) -> tuple[Any, Array]:
        """Draw complete rows from the classes, with ``random_state``.

        Parameters
        ----------
        n_samples : int, default=1

        Returns
        -------
        X : table of shape (n_samples, n_features)
            With the levels and units of the training table; its ignored columns are empty. It is a
            data frame if that had names, and else an array.
        y : ndarray of shape (n_samples,)
            The class that each row came from.
        """
        check_is_fitted(self)
        check_integer("n_samples", n_samples, 1)
        answers, labels = self._classes.sample(n_samples, as_generator(self.random_state))
        return as_user_table(self._reader, answers), labels

    def summary(self) -> str:
        """Return a short text: each class's telling items, and the table of counts."""
        check_is_fitted(self)
        return report(self)

    def _apply(self, function: OnAnswers, X: Any, lengths: list[int] | None = None) -> Any:
        """Apply a function to the rows of X; lazily, if X is a Dask collection."""
        on_rows = partial(_read_and_apply, function, self._reader, self._classes)
        if not is_lazy(X):
            return on_rows(check_new_container(X, self))
        no_answers = self._reader.items.answers(np.zeros((0, len(self._reader.columns))))
        no_rows = function(self._reader, self._classes, no_answers)
        return dask.map_partitions(self, partial(on_rows, is_part=True), X, no_rows, lengths)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = tags.input_tags.categorical = True
        return tags


OnAnswers = Callable[[Reader, Classes, Answers], Array]


def _read_and_apply(
    function: OnAnswers, reader: Reader, classes: Classes, X: Any, is_part: bool = False
) -> Array:
    with single_thread():
        return function(reader, classes, reader.read(X, is_part))


def _labels(reader: Reader, classes: Classes, answers: Answers) -> Array:
    return classes.log_joint(answers).argmax(axis=0)


def _probabilities(reader: Reader, classes: Classes, answers: Answers) -> Array:
    return classes.posterior(answers)[1].T


def _log_densities(reader: Reader, classes: Classes, answers: Answers) -> Array:
    return classes.posterior(answers)[0] + reader.items.log_jacobians(answers)
