"""Comparing the clusters on outcomes, allowing for rows that were put in the wrong cluster."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtrit
from sklearn.pipeline import Pipeline

from skppmem._input.frames import object_array, warn_of_other_order
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array, Seed
from skppmem._utils.validation import (
    as_generator,
    check_common_settings,
    check_integer,
    check_number,
    check_weights,
    enumeration,
    warn,
)
from skppmem.mixture._adapters import unfrozen
from skppmem.resampling._bch import (
    Assignment,
    answered_shares,
    corrected_means,
    sandwich_variances,
)
from skppmem.resampling._bootstrap import bootstrap_of, can_bootstrap, resample
from skppmem.resampling._differences import p_value_of_levels, p_value_of_means
from skppmem.resampling._outcome_reading import Outcome, read_outcomes

# The correction is unreliable below this entropy, or if the assigned rows keep less than the second
# share of some difference between the clusters.
_LEAST_ENTROPY = 0.4
_LEAST_KEPT_SHARE = 0.3

# Below this share the confusion matrix counts as singular, and there is no correction.
_SINGULAR_KEPT_SHARE = 1e-4

# A refit's confusion matrix may be nearly singular, and its means then far off. So their standard
# deviation is estimated from the two quantiles that a Gaussian has at ± so many deviations.
_REACH = 2.0

# Probabilities sum to 1 within this, even in single precision.
_SUM_TOLERANCE = 1e-4

# The log-likelihood of a row without any value is 0, but for this rounding error.
_BLANK_LOG_LIKELIHOOD = 1e-14


def compare_outcomes(
    model: Any,
    X: Any,
    outcomes: Any,
    *,
    confidence_level: float = 0.95,
    column_kinds: dict[Any, str] | None = None,
    missing_values: Any = None,
    n_resamples: int = 200,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> dict[str, Array]:
    """Give each cluster's mean or share of some outcomes, corrected for misclassified rows.

    Some of the rows that are assigned to a cluster belong to another, so their plain means lie too
    close together. The BCH correction [1]_, [2]_ undoes that. It needs probabilities that mean what
    they say, and outcomes that the model has not seen and that depend on X only through the
    cluster. A warning says when the clusters overlap too much for it.

    The intervals allow for the error in the model too, if that is a `LatentClassModel` or a
    `ParsimoniousGaussianMixture`: it is refitted to resamples, as in `standard_errors`. Any other
    model is taken as exact, so that its intervals are too narrow where its clusters overlap.

    Parameters
    ----------
    model : fitted estimator with predict_proba, or a Pipeline that ends in one
    X : table of shape (n_samples, n_features)
        The rows that the model was fitted to. For other rows, set ``n_resamples=0``.
    outcomes : column of shape (n_samples,), or table of shape (n_samples, n_outcomes)
        Numbers or categories, read as `TableEncoder` reads them. Within a cluster, values may be
        missing at random.
    confidence_level : float, default=0.95
    column_kinds : dict or None, default=None
        From an outcome to its kind, such as "category" for whole numbers that are codes.
    missing_values : list, dict or None, default=None
        Values of the outcomes that stand for "missing".
    n_resamples : int, default=200
        Refits of the model. 0 takes it as exact.
    sample_weight : array-like of shape (n_samples,) or None, default=None
        How many times each row counts.
    random_state : int, RandomState, Generator or None, default=0
        Seed of the resamples.
    n_jobs : int or None, default=None
        Number of joblib workers. It does not change the result.
    verbose : int, default=0
        1 shows progress.

    Returns
    -------
    dict of ndarray
        A row for each ``outcome``, each ``level`` of a category (None for a number) and each
        ``cluster``; noise is cluster -1. ``estimate`` is the mean or the level's share, with its
        ``standard_error`` and the interval from ``low`` to ``high``. Shares are kept from 0 to 1,
        and dates are in seconds since 1970. ``p_value`` is that of no difference among the
        clusters, and is the same in all the rows of an outcome: by Welch's test for a number, and
        by Pearson's χ² for a category or a number of two values.

    References
    ----------
    .. [1] Bolck, Croon and Hagenaars (2004). Estimating latent structure models with categorical
       variables: one-step versus three-step estimators. Political Analysis 12.
    .. [2] Bakk and Vermunt (2016). Robustness of stepwise latent class modeling with continuous
       distal outcomes. Structural Equation Modeling 23.

    Examples
    --------
    >>> from skppmem import LatentClassModel
    >>> rng = np.random.default_rng(0)
    >>> is_ill = rng.random(5000) < 0.3
    >>> symptoms = rng.random((5000, 6)) < np.where(is_ill, 0.75, 0.25)[:, None]
    >>> days_off = rng.normal(np.where(is_ill, 10, 4))
    >>> model = LatentClassModel(2, random_state=0).fit(symptoms)
    >>> compare_outcomes(model, symptoms, days_off)["estimate"].round()
    array([ 4., 10.])
    """
    check_common_settings(random_state, n_jobs, verbose)
    check_number("confidence_level", confidence_level, 0, 1, closed=False)
    if n_resamples != 0:
        check_integer("n_resamples", n_resamples, 2, ", or 0")
    model, rows = _last_step(model, X)
    probabilities = _checked_probabilities(model, rows)
    weights = check_weights(sample_weight, len(probabilities))
    warn_of_other_order(X, sample_weight, "sample_weight")
    if can_bootstrap(model):
        weights[_are_blank(model, rows)] = 0
    columns = read_outcomes(outcomes, X, weights, column_kinds, missing_values)

    # After a refit, the one call keeps an empty place for each cluster that is gone.
    is_present = weights @ probabilities > 0
    clusters = _cluster_names(model, len(is_present))[is_present]
    assignment = Assignment(probabilities[:, is_present], weights)
    _check_overlap(assignment, clusters)

    with single_thread():
        refit_confusions = None
        if n_resamples and can_bootstrap(model) and len(clusters) > 1:
            refit_confusions = _refit_confusions(
                model,
                rows,
                assignment,
                is_present,
                n_resamples=n_resamples,
                rng=as_generator(random_state),
                workers=Workers(n_jobs, Progress(bool(verbose))),
            )
        comparison = _Comparison(assignment, clusters, refit_confusions, confidence_level)
        parts = [part for outcome in columns for part in comparison.tables(outcome)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _last_step(model: Any, X: Any) -> tuple[Any, Any]:
    """Return the estimator at the end of any pipelines, and X as it reaches that."""
    model = unfrozen(model)
    if not isinstance(model, Pipeline):
        return model, X
    return _last_step(model[-1], model[:-1].transform(X) if len(model) > 1 else X)


def _checked_probabilities(model: Any, X: Any) -> Array:
    if not hasattr(model, "predict_proba"):
        raise TypeError(
            "model must have predict_proba, since the correction rests on probabilities; got "
            f"{type(model).__name__}. To compare plain labels, use skppmem.profile."
        )
    probabilities = np.asarray(model.predict_proba(X), dtype=np.float64)
    sum_to_one = np.abs(probabilities.sum(axis=-1) - 1) < _SUM_TOLERANCE
    if probabilities.ndim != 2 or not sum_to_one.all() or (probabilities < 0).any():
        raise ValueError(
            f"{type(model).__name__}.predict_proba must give each row of X a probability for each "
            "cluster, and those must sum to 1."
        )
    return probabilities


def _are_blank(model: Any, X: Any) -> Array:
    """Mask (n,) the rows without any value, whose likelihood is 1. The fit left them out too."""
    return np.abs(np.asarray(model.score_samples(X))) < _BLANK_LOG_LIKELIHOOD


def _cluster_names(model: Any, n_columns: int) -> Array:
    """Return the label that goes with each column of ``predict_proba``."""
    if hasattr(model, "classes_"):
        return np.asarray(model.classes_)
    numbers = np.arange(n_columns)
    if getattr(model, "noise_weight_", 0):
        numbers[-1] = -1
    return numbers


def _check_overlap(assignment: Assignment, clusters: Array) -> None:
    remedy = "Use fewer clusters, or columns that tell them apart better."
    is_empty = assignment.sums(np.ones(len(assignment.weights))) == 0
    if is_empty.any() or assignment.kept_share < _SINGULAR_KEPT_SHARE:
        cause = "the assigned rows cannot tell them apart"
        if is_empty.any():
            cause = f"no row is likeliest to be in {enumeration('cluster', clusters[is_empty])}"
        raise ValueError(f"The clusters overlap too much for the correction: {cause}. {remedy}")
    if assignment.entropy < _LEAST_ENTROPY or assignment.kept_share < _LEAST_KEPT_SHARE:
        warn(
            "The clusters overlap too much for the correction to be trusted: their entropy is "
            f"{assignment.entropy:.2f}, and the assigned rows show as little as "
            f"{assignment.kept_share:.0%} of a difference. The p-values hold, but the estimates "
            f"and intervals may be far off. {remedy}"
        )


def _refit_confusions(
    model: Any,
    X: Any,
    assignment: Assignment,
    is_present: Array,
    *,
    n_resamples: int,
    rng: np.random.Generator,
    workers: Workers,
) -> Array | None:
    """Return the confusion matrix (B, G, G) of the assignment under each refit of the model."""
    as_exact = "So the intervals take the model as exact, as with n_resamples=0."
    try:
        bootstrap = bootstrap_of(model, X, assignment.weights)
    except ValueError:
        warn(f"The model is not a converged fit to these rows and weights. {as_exact}")
        return None
    figures = partial(_confusion_of_refit, assignment, is_present)
    confusions, _ = resample(bootstrap, figures, n_resamples, rng, workers)
    if len(confusions) <= n_resamples / 2:
        warn(f"Most refits of the model failed; standard_errors says why. {as_exact}")
        return None
    return confusions


def _confusion_of_refit(
    assignment: Assignment, is_present: Array, bootstrap: Any, refit: Any
) -> Array:
    return assignment.confusion_of(bootstrap.probabilities(refit)[:, is_present])


@dataclass(frozen=True, eq=False)
class _Comparison:
    """All that the outcomes share. ``clusters`` (G,) are the labels that the user sees."""

    assignment: Assignment
    clusters: Array
    refit_confusions: Array | None
    confidence_level: float

    def tables(self, outcome: Outcome) -> list[dict[str, Array]]:
        """Return the rows of the result for a number, or for each level of a category."""
        y = np.where(self.assignment.weights > 0, outcome.values, np.nan)
        self._refuse_unanswered(outcome.name, y)
        values = np.unique(y[~np.isnan(y)])
        if outcome.levels or len(values) == 2:
            p_value = p_value_of_levels(self.assignment, y, values)
        else:
            p_value = p_value_of_means(self.assignment, y)

        if outcome.levels:
            by_level = {
                level: self._figures(np.where(np.isnan(y), np.nan, y == code), is_share=True)
                for code, level in outcome.levels.items()
            }
        else:
            by_level = {None: self._figures(y, is_share=bool(np.isin(values, [0, 1]).all()))}
        G = len(self.clusters)
        return [
            {
                "outcome": object_array([outcome.name] * G),
                "level": object_array([level] * G),
                "cluster": self.clusters,
                **figures,
                "p_value": np.full(G, p_value),
            }
            for level, figures in by_level.items()
        ]

    def _refuse_unanswered(self, name: Any, y: Array) -> None:
        is_unanswered = self.assignment.sums(~np.isnan(y)) == 0
        is_unanswered |= answered_shares(self.assignment, y) <= 0
        if is_unanswered.any():
            raise ValueError(
                f"The outcome {name!r} has too few values in "
                f"{enumeration('cluster', self.clusters[is_unanswered])} for a mean. Leave it out, "
                "or use fewer clusters."
            )

    def _figures(self, y: Array, is_share: bool) -> dict[str, Array]:
        """Return the corrected means of y (n,), with their standard errors and intervals."""
        assignment = self.assignment
        (means,) = corrected_means(assignment, y, assignment.confusion[None])
        variances = sandwich_variances(assignment, y, means, is_share)
        if self.refit_confusions is not None:
            of_refits = corrected_means(assignment, y, self.refit_confusions)
            below, above = np.quantile(of_refits, ndtr([-_REACH, _REACH]), axis=0)
            variances += ((above - below) / (2 * _REACH)) ** 2
        errors = np.sqrt(variances)

        degrees_of_freedom = np.maximum(assignment.sums(~np.isnan(y)) - 1, 1)
        margins = errors * stdtrit(degrees_of_freedom, (1 + self.confidence_level) / 2)
        least, most = (0, 1) if is_share else (-np.inf, np.inf)
        estimates = means.clip(least, most)
        return {
            "estimate": estimates,
            "standard_error": errors,
            "low": (estimates - margins).clip(least, most),
            "high": (estimates + margins).clip(least, most),
        }
