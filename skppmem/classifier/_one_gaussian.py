"""One Gaussian for each class, under each covariance model (Bensmail and Celeux 1996).

That is a mixture in which the labelled rows keep their component, so the mixture's EM fits it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skppmem._input.numeric import MOST_FULL_FEATURES
from skppmem._sample.columns import varying_columns
from skppmem._sample.rows import Rows
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.classifier._candidates import Classifier, ranked
from skppmem.classifier._densities import ClassDensities
from skppmem.classifier._labels import LabelledRows, name_classes
from skppmem.mixture._settings import with_nearest_groups
from skppmem.mixture.em import guard
from skppmem.mixture.em.labelled import LabelledData
from skppmem.mixture.em.models import ROWS_FOR_MEAN, Candidate, Model, rows_for_own_axes
from skppmem.mixture.em.run import ENDLESS, Fit, Start
from skppmem.mixture.search.state import Search, SearchSettings

# A column that has one value in each class is given this share of its variance within the classes.
_NARROW_CELL = 1e-4

# With all the rows labelled, a run has this many iterations whether or not it can win. Only EVE and
# VVE may need more.
_FREE_ITERATIONS = 200


def fit_each_model(
    data: LabelledRows, models: Sequence[Model], settings: SearchSettings, workers: Workers
) -> dict[Model, Classifier | str]:
    """Return each model's best fit, or the reason why it has none."""
    results: dict[Model, Classifier | str] = {m: _why_not_fitted(m, data) for m in models}
    feasible = [model for model in models if not results[model]]

    with workers.progress.stage("Fitting one Gaussian a class", "EM runs") as advance:
        search = Search([], settings, workers, advance)
        search.data = LabelledData(_as_exact_values(data), data.labels, len(data.classes))
        with workers.sharing(search.data.parts):
            run = _run_with_unlabelled if data.has_unlabelled else _run_labelled
            fits = run(search, data, feasible)

    # A model's sound runs overwrite its failed ones, and the best of them comes last.
    for fit in fits:
        if not fit.is_sound:
            results[fit.model] = _objection(fit, data)
    for classifier in reversed(_best_first(fits, data, settings)):
        results[classifier.models[0]] = classifier
    return results


def _run_labelled(search: Search, data: LabelledRows, models: Sequence[Model]) -> list[Fit]:
    """Fit each model to the classes. Most need one M-step; those that have no closed form, more."""
    rules = replace(search.rules(final=True), horizon=ENDLESS)
    first_rules = replace(rules, max_iter=min(rules.max_iter, _FREE_ITERATIONS))
    members = _members(data)
    search.race([Start(model, members) for model in models], first_rules)
    search.resume(final=True)
    return [search.table[Candidate(model, len(members))] for model in models]


def _run_with_unlabelled(search: Search, data: LabelledRows, models: Sequence[Model]) -> list[Fit]:
    """Run each model from up to three starts, and return all the runs.

    The unlabelled rows start in their nearest class, and later where the best run has put them.
    Dean, Murphy and Downey start from the labelled rows alone. That is tried only if they are
    enough for any model, since otherwise the classes stay around those few rows.
    """
    rules = replace(search.rules(final=True), horizon=ENDLESS)
    members = _members(data)
    partitions = [with_nearest_groups(data.rows, members * data.rows.weights)]
    if data.class_counts.min() >= rows_for_own_axes(data.rows.n_features):
        partitions.append(members)
    fits = search.race([Start(model, each) for model in models for each in partitions], rules)
    ranking = _best_first(fits, data, search.settings)
    if ranking:
        memberships = ranking[0].densities.classify(data).memberships
        search.data.fill_by(ranking[0].densities.gaussians)
        fits += search.race([Start(model, memberships) for model in models], rules)
    return sorted(fits, key=lambda fit: models.index(fit.model))


def _members(data: LabelledRows) -> Array:
    """Return (C, n) with 1 where a row has a class's label, and 0 elsewhere."""
    return np.where(data.labels == np.arange(len(data.classes))[:, None], 1.0, 0.0)


def _best_first(fits: list[Fit], data: LabelledRows, settings: SearchSettings) -> list[Classifier]:
    classifiers = [_as_classifier(fit, data, settings) for fit in fits if fit.is_sound]
    return ranked(classifiers, data) if classifiers else []


def _as_exact_values(data: LabelledRows) -> Rows:
    """Return the rows without the cells of tied values, so that EEE is LDA and VVV is QDA.

    Cells keep a component from seeking out a tie, which labels do too. Only a column that has one
    value in each class needs them, or else every covariance would be singular.
    """
    rows = data.rows
    if rows.total < ROWS_FOR_MEAN * len(data.classes):  # one row a class shows nothing constant
        return replace(rows, cells=None)
    is_constant_within = np.ones(rows.n_features, dtype=bool)
    for c in range(len(data.classes)):
        is_constant_within &= ~varying_columns(rows.X[data.labels == c])
    # Where few rows are labelled, that may be chance, and the others then have further values.
    for j in np.flatnonzero(is_constant_within):
        values = rows.X[~np.isnan(rows.X[:, j]), j]
        is_constant_within[j] = len(np.unique(values)) <= len(data.classes)
    if not is_constant_within.any():
        return replace(rows, cells=None)
    variances = np.where(is_constant_within, _NARROW_CELL * rows.variances, 0)
    return replace(rows, cells=np.where(np.isnan(rows.X), 0, variances))


def _why_not_fitted(model: Model, data: LabelledRows) -> str:
    p = data.rows.n_features
    n_classes = len(data.classes)
    if model.is_full and p > MOST_FULL_FEATURES:
        return f"too many features: a p × p covariance is limited to {MOST_FULL_FEATURES}"
    if model.is_full and len(data.rows) < p + n_classes:
        return f"too few samples: this model needs {p + n_classes} distinct ones in all"
    needed = model.fewest_rows(n_classes, p)
    are_small = data.class_counts < needed - guard.COUNT_SLACK
    if needed > ROWS_FOR_MEAN and are_small.any() and not data.has_unlabelled:
        return _too_few(data.classes[are_small], needed)
    return ""


def _as_classifier(fit: Fit, data: LabelledRows, settings: SearchSettings) -> Classifier:
    p = data.rows.n_features
    densities = ClassDensities(fit.parameters.gaussians(), sizes=np.ones(fit.size, dtype=np.intp))
    classification = densities.classify(data)
    return Classifier(
        name=fit.model.name(p),
        densities=densities,
        models=[fit.model] * fit.size,
        n_parameters=fit.model.n_parameters(fit.size, p),
        log_likelihood=classification.log_likelihood,
        error_rate=classification.error_rate,
        n_iter=fit.n_iter,
        converged=fit.has_converged(settings.tol * data.rows.total),
    )


def _objection(fit: Fit, data: LabelledRows) -> str:
    """Put the guard's verdict into words that name a class."""
    needed = fit.model.fewest_rows(fit.size, data.rows.n_features)
    if fit.verdict == guard.TOO_SMALL:
        return _too_few(data.classes[[fit.parameters.weights.argmin()]], needed)
    where = "every class"
    if "V" in fit.model.letters:
        least_variances = fit.parameters.variances.min(axis=1)
        where = name_classes(data.classes[[least_variances.argmin()]])
    return f"singular covariance: too few distinct samples, or tied or collinear values, in {where}"


def _too_few(classes: Array, needed: int) -> str:
    return f"too few samples in {name_classes(classes)}: this model needs {needed} in each class"
