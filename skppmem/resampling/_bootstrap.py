"""The bootstrap of a fitted model: resamples of its rows, each refitted from where it ended."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skppmem._input.frames import warn_of_other_order
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.classes import LatentClassModel
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.resampling._class_bootstrap import ClassBootstrap
from skppmem.resampling._mixture_bootstrap import MixtureBootstrap

Bootstrap: TypeAlias = ClassBootstrap | MixtureBootstrap

# What is kept of each refit. It takes the bootstrap and the refit.
Figures: TypeAlias = Callable[[Any, Any], Array]


def can_bootstrap(model: Any) -> bool:
    return isinstance(model, LatentClassModel | ParsimoniousGaussianMixture)


def bootstrap_of(model: Any, X: Any, sample_weight: Any) -> Bootstrap:
    """Prepare to refit a model. It raises a ValueError unless X is what that was fitted to."""
    check_is_fitted(model)
    warn_of_other_order(X, sample_weight, "sample_weight")
    if isinstance(model, LatentClassModel):
        return ClassBootstrap.of(model, X, sample_weight)
    return MixtureBootstrap.of(model, X, sample_weight)


def resample(
    bootstrap: Bootstrap,
    figures: Figures,
    n_resamples: int,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Array, Counter[str]]:
    """Return the ``figures`` (B, …) of the B refits that succeed, and why the others failed."""
    batch_sizes = bootstrap.batch_sizes(n_resamples)
    seeds = rng.integers(2**63, size=len(batch_sizes))
    tasks = [(bootstrap, figures, *batch) for batch in zip(batch_sizes, seeds, strict=True)]
    draws = []
    failures: Counter[str] = Counter()
    stage = workers.progress.stage("Refitting the mixture", "resamples", n_resamples)
    with stage as advance, workers.sharing([bootstrap]):
        for batch, reasons in workers.map(_run_batch, tasks):
            draws += batch
            failures.update(reasons)
            advance(len(batch) + len(reasons))
    return np.array(draws), failures


def _run_batch(
    bootstrap: Bootstrap, figures: Figures, n_resamples: int, seed: int
) -> tuple[list[Array], list[str]]:
    refits, reasons = bootstrap.refit(n_resamples, seed)
    return [figures(bootstrap, refit) for refit in refits], reasons
