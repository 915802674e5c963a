"""Store the one calls whose parts the other fixtures lack, with their answers.

Run ``python -m tests.stored.rare_parts`` as ``tests.stored.make`` is run. Two of them are fits of
older formats, which this release has opened and stored again.
"""

import warnings

import joblib
import numpy as np
import pandas as pd

from benchmarks.common import one_call
from benchmarks.items import symptoms
from skppmem._base import FORMAT_VERSION
from tests.stored.make import FOLDER, mixed_table
from tests.stored.tables import answers
from tests.support import three_groups


def _many_levels(seed):
    rng = np.random.default_rng(seed)
    group = np.arange(240) % 3
    codes = 20 * group[:, None] + rng.integers(20, size=(240, 10))
    return pd.DataFrame(codes.astype(str)).add_prefix("code ").radd("level ")


def _restated(seed):
    X, y = three_groups(120, 2, seed)
    names = np.array(["north", "south", "east"])
    # In the new rows, some codes contradict their names.
    codes = np.array(["N", "S", "E"])[np.roll(y, seed)]
    return pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "name": names[y], "code": codes})


TABLES = {
    "many levels": _many_levels,
    "restated": _restated,
    "items": lambda seed: symptoms(seed, 300, 3, 10, 0.85)[0],
    "pinned": lambda seed: three_groups(120, 3)[0],
    "from format 2": lambda seed: three_groups(60, 3, seed)[0],
    "from format 3": mixed_table,
}


def fitted():
    # Most known rows of the first group have one label, and one of them has the other.
    known = np.full(120, None)
    known[:36] = np.where(np.arange(36) % 6 < 3, "first", "other")
    known[0] = "other"
    return {
        "many levels": one_call().fit(_many_levels(0)),
        "restated": one_call().fit(_restated(0)),
        "items": one_call().fit(TABLES["items"](0)),
        "pinned": one_call().fit(TABLES["pinned"](0), known_labels=known),
        "from format 2": joblib.load(FOLDER / "format_2.joblib")[0]["one call"],
        "from format 3": joblib.load(FOLDER / "format_3.joblib")[0]["mixed"],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    estimators = fitted()
    with (FOLDER / f"format_{FORMAT_VERSION}_rare_parts.joblib").open("xb") as file:
        joblib.dump((estimators, answers(estimators, TABLES)), file, compress=9)
