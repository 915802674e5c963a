"""Finding the fitted estimator that a plot is about, inside pipelines and frozen wrappers."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skppmem._utils.summary import direction_names, feature_names, one_line, shortened_apart
from skppmem.mixture._adapters import unfrozen
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit import ProjectionPursuitClusterer

# Within a cluster's name, that of a column is cut to so many characters.
_LONGEST_COLUMN = 16


def _flattened(estimator: Any) -> list[Any]:
    estimator = unfrozen(estimator)
    if not isinstance(estimator, Pipeline):
        return [] if estimator is None or isinstance(estimator, str) else [estimator]
    return [leaf for _, step in estimator.steps for leaf in _flattened(step)]


def find_step(estimator: Any, *kinds: type, or_one_call: bool = True) -> tuple[list[Any], Any]:
    """Return the steps before the first of these ``kinds``, and that step.

    A ProjectionPursuitClusterer counts too, since it has a part of most kinds.
    """
    if or_one_call:
        kinds = (*kinds, ProjectionPursuitClusterer)
    steps = _flattened(estimator)
    for position, step in enumerate(steps):
        if isinstance(step, kinds):
            check_is_fitted(step)
            return steps[:position], step
    expected = ", a ".join(kind.__name__ for kind in kinds)
    given = ", ".join(type(step).__name__ for step in steps) or estimator
    raise TypeError(f"Expected a fitted {expected}, or a Pipeline with one; got {given}.")


def find_part(estimator: Any, kind: type, attribute: str) -> Any:
    """Return the step of this ``kind``, which a ProjectionPursuitClusterer has as ``attribute``."""
    _, step = find_step(estimator, kind)
    return step if isinstance(step, kind) else getattr(step, attribute)


def passed_through(steps: list[Any], X: Any) -> Any:
    for step in steps:
        X = step.transform(X)
    return X


def input_names(before: list[Any], step: Any) -> list[str]:
    """Return the names of the columns that reach ``step``, as far as the earlier steps tell."""
    if before and isinstance(before[-1], PPGMMGATransformer | ProjectionPursuitClusterer):
        return direction_names(step.n_features_in_)
    if not before or hasattr(step, "feature_names_in_"):
        return feature_names(step)
    names = None
    try:
        for earlier in before:
            names = earlier.get_feature_names_out(names)
    except (AttributeError, ValueError):
        return feature_names(step)
    return feature_names(step) if names is None else list(map(str, names))


def short_cluster_names(step: Any) -> list[str]:
    """Return the one call's names, in which each column keeps what tells it from the others."""
    if not isinstance(step, ProjectionPursuitClusterer):
        return []
    columns = [one_line(name) for name in feature_names(step)]
    short = shortened_apart(columns, _LONGEST_COLUMN)
    names = list(step.cluster_names_)
    # The longest come first, since one column's name may be part of another's.
    for column, form in sorted(zip(columns, short, strict=True), key=lambda pair: -len(pair[0])):
        if form != column:
            names = [name.replace(column, form) for name in names]
    return names
