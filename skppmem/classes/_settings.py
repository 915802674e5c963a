"""The settings of a `LatentClassModel`: checked, and turned into a search."""

from typing import Any

import numpy as np

from skppmem._utils.criteria import CRITERIA
from skppmem._utils.parallel import Workers
from skppmem._utils.progress import Progress
from skppmem._utils.typing import Seed
from skppmem._utils.validation import (
    as_generator,
    check_choice,
    check_common_settings,
    check_integer,
    check_number,
    integers_of,
)
from skppmem.classes._em import Stopping
from skppmem.classes._reading import TrainingTable
from skppmem.classes._search import Search


def check_settings(model: Any) -> None:
    """Check all but those about columns, which need the table."""
    check_common_settings(model.random_state, model.n_jobs, model.verbose)
    counts_of(model.n_components)
    check_choice("criterion", model.criterion, CRITERIA)
    check_integer("n_init", model.n_init, 1)
    check_number("tol", model.tol, 0, np.inf)
    check_integer("max_iter", model.max_iter, 1)


def counts_of(n_components: Any) -> list[int] | None:
    if n_components is None:
        return None
    return integers_of("n_components", n_components, ", a sequence of them, or None")


def search_of(model: Any, table: TrainingTable, random_state: Seed) -> Search:
    return Search(
        answers=table.answers,
        weights=table.distinct.weights,
        n_init=model.n_init,
        stopping=Stopping(model.tol, model.max_iter),
        seed=int(as_generator(random_state).integers(2**63)),
        workers=Workers(model.n_jobs, Progress(bool(model.verbose))),
    )
