"""Tables whose answer is plain: how many the one call gets right, by kind of complication."""

import runpy
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import Folder, NoFolder, is_right, one_call, run, show
from benchmarks.designs import COMPLICATIONS, plain_groups

# A table, its groups, and its complications.
Case = tuple[np.ndarray, np.ndarray, Collection[str]]

_CLOUDS = ("Gaussian", "log-normal", "heavy-tailed", "rounded")


def _judged(X: np.ndarray, y: np.ndarray, kinds: Collection[str]) -> tuple[bool, Collection[str]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return is_right(one_call().fit_predict(X), y), kinds


def _tally(title: str, kinds: Sequence[str], cases: Iterable[Case]) -> None:
    """Count the right answers. A table with two complications counts in both of their rows."""
    verdicts = Parallel(-1)(delayed(_judged)(*case) for case in cases)
    by_kind = {kind: [right for right, own in verdicts if kind in own] for kind in kinds}
    by_kind["**all**"] = [right for right, _ in verdicts]
    rows = ([kind, len(own), sum(own), f"{np.mean(own):.1%}"] for kind, own in by_kind.items())
    show(title, ["kind", "tables", "right", "share"], rows)


def _generators(folder: Folder) -> dict[str, Any]:
    if folder.path is None:
        raise NoFolder("the generators in plain_tables.py")
    return runpy.run_path(str(folder.path / "plain_tables.py"))


def groups(folder: Folder) -> None:
    generators = _generators(folder)
    for seeds in range(480), range(2000, 2480):
        title = f"plain_table({seeds[0]}) to plain_table({seeds[-1]})"
        _tally(title, generators["COMPLICATIONS"], map(generators["plain_table"], seeds))


def no_groups(folder: Folder) -> None:
    draw = _generators(folder)["no_groups"]
    for seeds in range(200), range(2000, 2200):
        tables = ((draw(seed), _CLOUDS[seed % 4]) for seed in seeds)
        cases = ((X, np.zeros(len(X)), [kind]) for X, kind in tables)
        _tally(f"no_groups({seeds[0]}) to no_groups({seeds[-1]})", _CLOUDS, cases)


def own_groups(_: Folder) -> None:
    draws = enumerate(30 * COMPLICATIONS, start=2000)
    cases = ((*plain_groups(seed, [kind]), [kind]) for seed, kind in draws)
    _tally("The project's own plain tables", COMPLICATIONS, cases)


if __name__ == "__main__":
    run(__doc__, [groups, no_groups, own_groups])
