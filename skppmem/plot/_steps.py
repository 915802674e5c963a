"""Finding the fitted estimator that a plot is about."""

from typing import Any, TypeVar

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skppmem._base import Estimator

Kind = TypeVar("Kind", bound=Estimator)


def find_step(estimator: Any, kind: type[Kind]) -> tuple[Pipeline | None, Kind]:
    """Return the steps of a pipeline before its first ``kind``, if any, and that step."""
    steps = (
        [step for _, step in estimator.steps] if isinstance(estimator, Pipeline) else [estimator]
    )
    for position, step in enumerate(steps):
        if isinstance(step, kind):
            check_is_fitted(step)
            return estimator[:position] if position else None, step
    raise TypeError(
        f"Expected a fitted {kind.__name__}, or a Pipeline with one; "
        f"got {type(estimator).__name__}."
    )


def passed_through(steps: Pipeline | None, X: Any) -> Any:
    for _, step in [] if steps is None else steps.steps:
        if step not in (None, "passthrough"):
            X = step.transform(X)
    return X


def direction_names(d: int) -> list[str]:
    return [f"PP{j + 1}" for j in range(d)]
