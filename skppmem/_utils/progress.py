"""Progress of long stages: a tqdm bar where tqdm is installed, plain lines otherwise."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_SECONDS_BETWEEN_LINES = 2.0

Advance = Callable[[int], object]


@dataclass(frozen=True)
class Progress:
    """Reports on standard error if ``verbose``, and is silent otherwise."""

    verbose: bool = False

    @contextmanager
    def stage(self, name: str, unit: str, total: int | None = None) -> Iterator[Advance]:
        """Open a stage; call what is yielded with the number of units just finished."""
        if not self.verbose:
            yield lambda _: None
            return
        try:
            from tqdm.auto import tqdm
        except ImportError:
            with _plain_lines(name, unit, total) as advance:
                yield advance
        else:
            with tqdm(desc=name, total=total, unit=f" {unit}") as bar:
                yield bar.update


@contextmanager
def _plain_lines(name: str, unit: str, total: int | None) -> Iterator[Advance]:
    began = shown = time.monotonic()
    done = 0

    def show(state: str) -> None:
        count = f"{done}" if total is None else f"{done}/{total}"
        seconds = time.monotonic() - began
        print(f"{name}: {count} {unit}, {seconds:.1f} s{state}", file=sys.stderr, flush=True)

    def advance(units: int) -> None:
        nonlocal done, shown
        done += units
        if time.monotonic() - shown >= _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            show("")

    show("")
    yield advance
    show(", done")
