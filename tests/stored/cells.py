"""Store one calls on cells that releases read differently, with their answers.

Run ``python -m tests.stored.cells`` as ``tests.stored.make`` is run.
"""

import warnings
from decimal import Decimal

import joblib
import numpy as np
import pandas as pd

from benchmarks.common import one_call
from skppmem._base import FORMAT_VERSION
from tests.stored.make import FOLDER
from tests.stored.tables import answers
from tests.support import three_groups, tickets


def _beside_numbers(seed, cells):
    """The cells go with the groups, but for every seventh row."""
    X, y = three_groups(90, 2, seed)
    noisy = np.where(np.arange(90) % 7 == 0, (y + 1) % 3, y)
    return pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "x": [cells[g] for g in noisy]})


def _marked_up(seed):
    endings = ["<br> 😀", "&nbsp;❤️good", " https://example.com/help", ""]
    return [text + endings[i % 4] for i, text in enumerate(tickets(60, seed)[0])]


def _typed_dates(seed):
    """The new rows are in several zones."""
    endings = ["", "+09:00", "-08:00"] if seed else [""] * 3
    return _beside_numbers(seed, [f"2021-03-0{g + 1} 12:00{x}" for g, x in enumerate(endings)])


# The new rows, of seed 1, often have the same values in another form.
TABLES = {
    "markup": _marked_up,
    "decimals": lambda seed: _beside_numbers(
        seed, ["a", *([10, "07"] if seed else [Decimal("10.00"), 7])]
    ),
    "flags": lambda seed: _beside_numbers(seed, ["1.0", "0.0", "0.0"]),
    "thousands": lambda seed: _beside_numbers(seed, ["12k", "15k", "800"]),
    "tags": lambda seed: _beside_numbers(seed, ["a|b", "c|b" if seed else "b|c", "c|a|d"]),
    "lists": lambda seed: _beside_numbers(seed, [["a", "b"], ["b"], ["c", "a"]]),
    "arrays": lambda seed: _beside_numbers(seed, list(np.eye(3) + 0.5)),
    "dates": _typed_dates,
    "codes": lambda seed: _beside_numbers(seed, [1, 2, 99]),
}


def fitted():
    fits = {name: one_call().set_params(keep_data=False) for name in TABLES}
    if FORMAT_VERSION > 4:
        fits["codes"].set_params(missing_values={"x": [99]})
    return {name: fit.fit(TABLES[name](0)) for name, fit in fits.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    estimators = fitted()
    with (FOLDER / f"format_{FORMAT_VERSION}_cells.joblib").open("xb") as file:
        joblib.dump((estimators, answers(estimators, TABLES)), file, compress=9)
