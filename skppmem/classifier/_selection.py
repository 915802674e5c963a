"""Fitting the candidate classifiers, and the table of their results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skppmem._utils.parallel import Workers
from skppmem._utils.summary import counted
from skppmem._utils.typing import Array
from skppmem.classifier._by_class import ByClass
from skppmem.classifier._candidates import BY_CLASS, Classifier, ranked
from skppmem.classifier._labels import LabelledRows
from skppmem.classifier._one_gaussian import fit_each_model
from skppmem.mixture._preparation import Coordinates
from skppmem.mixture.em.models import Model
from skppmem.mixture.search.state import SearchSettings


class Selection(NamedTuple):
    """The outcome of a search."""

    results: dict[str, Classifier | str]  # by name: each one's fit, or the reason why it has none
    ranking: list[Classifier]  # the fits, the winner first


def select_classifier(
    data: LabelledRows,
    models: Sequence[Model],
    sizes: Sequence[int],
    settings: SearchSettings,
    workers: Workers,
) -> Selection:
    """Compare one Gaussian a class under each model, and a mixture of ``sizes`` for each class."""
    p = data.rows.n_features
    by_model = fit_each_model(data, models, settings, workers)
    results = {model.name(p): result for model, result in by_model.items()}
    ranking = _rank(results, data)
    if max(sizes) == 1:
        return Selection(results, ranking)

    search = ByClass(
        data=data, lender=ranking[0], models=models, sizes=sizes, settings=settings, workers=workers
    )
    by_class = search.fit()
    if 1 not in sizes and not isinstance(by_class, str):
        results = {}
    results[BY_CLASS] = by_class
    return Selection(results, _rank(results, data))


def _rank(results: dict[str, Classifier | str], data: LabelledRows) -> list[Classifier]:
    fits = [result for result in results.values() if not isinstance(result, str)]
    if fits:
        return ranked(fits, data)
    by_reason: dict[Any, list[str]] = {}
    for name, reason in results.items():
        by_reason.setdefault(reason, []).append(name)
    lines = [
        f"No classifier could be fitted to {data.rows.total:.0f} samples of "
        f"{counted(data.rows.n_features, 'varying feature')}:",
        *(f"- {', '.join(names)}: {reason}" for reason, names in by_reason.items()),
        "Try covariance_type='all', fewer features, or more samples in each class.",
    ]
    raise ValueError("\n".join(lines))


def in_users_units(candidate: Classifier, coordinates: Coordinates, n_rows: float) -> Classifier:
    """Give a candidate the log-likelihood of the user's columns."""
    shift = coordinates.log_density_shift(candidate.densities.gaussians)
    return candidate._replace(log_likelihood=candidate.log_likelihood + n_rows * shift)


def results_table(
    selection: Selection, coordinates: Coordinates, n_rows: float
) -> dict[str, Array]:
    """Build ``selection_results_``."""
    best_first = [candidate.name for candidate in selection.ranking]
    best_first += [name for name in selection.results if name not in best_first]
    rows = []
    for name, result in selection.results.items():
        row: dict[str, Any] = {"covariance_type": name}
        if isinstance(result, str):
            row |= {"n_components": 0, "n_parameters": 0}
            row |= dict.fromkeys(["log_likelihood", "bic", "error_rate"], np.nan)
            row |= {"n_iter": 0, "converged": False, "reason": result}
        else:
            fit = in_users_units(result, coordinates, n_rows)
            row["n_components"] = fit.densities.sizes.max()
            row["n_parameters"] = fit.n_parameters
            row["log_likelihood"] = fit.log_likelihood
            row["bic"] = fit.bic(n_rows)
            row["error_rate"] = fit.error_rate
            row |= {"n_iter": fit.n_iter, "converged": fit.converged, "reason": ""}
        row["rank"] = 1 + best_first.index(name)
        rows.append(row)
    return {column: np.array([row[column] for row in rows]) for column in rows[0]}
