"""Store a one call for each kind of table, with its answers, for later releases to open.

Run ``python -m tests.stored.tables`` as ``tests.stored.make`` is run.
"""

import warnings

import joblib
import numpy as np
import pandas as pd

from benchmarks.common import one_call
from benchmarks.designs import cell_counts, curves, documents
from skppmem._utils.storable import FORMAT_VERSION
from tests.stored.make import FOLDER
from tests.support import customers, three_groups

METHODS = ("predict", "predict_proba", "transform", "score_samples", "score")


def _frame(seed):
    frame, y = customers(150, seed)
    sizes = ["small", "medium", "large"]
    return frame.assign(
        size=pd.Categorical(np.take(sizes, y), sizes, ordered=True),
        code=10 * y,
        channel=frame["channel"].mask(frame.index % 11 == 0),
        joined=frame["joined"].dt.tz_localize("Asia/Tokyo"),
        wait=pd.to_timedelta(frame["visits"] + np.arange(150) % 5, unit="h"),
    )


def _typed(seed):
    """Text that later releases may read in other ways."""
    frame = customers(150, seed)[0]
    return frame.assign(
        basket=[f"{x:.0f}.{i % 9}00 €" for i, x in enumerate(frame["basket"])],
        visits=[f"{x // 8} kg" for x in frame["visits"]],
        joined=frame["joined"].dt.strftime("%d/%m/%Y"),
        age=frame["age"].astype(str).mask(frame.index % 30 == 0, "31 years"),
    )


def _noted(seed):
    frame, y = customers(150, seed)
    topics = np.array(
        ["late parcel courier box", "refund card invoice tax", "app login crash menu"]
    )
    rng = np.random.default_rng(seed)
    return frame.assign(note=[" ".join(rng.choice(topic.split(), 5)) for topic in topics[y]])


def _holed(X):
    return np.where(np.arange(X.size).reshape(X.shape) % 13 == 0, np.nan, X)


def _wide(seed):
    X = np.random.default_rng(seed).normal(size=(48, 52))
    return X + 3 * (np.arange(52) % 3 == np.arange(48)[:, None] % 3)


def _scores(seed):
    X = three_groups(120, 6)[0]
    left, lengths, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    return left * lengths * np.sign(left[0]) + 0.1 * seed


def _rare(seed):
    X = three_groups(2400, 2, seed)[0]
    X[:12, 1] -= 25
    return X


def _wild(seed):
    X = three_groups(180, 3, seed)[0]
    X[5, 2] = 9999
    return _holed(X)


def _lazy_frame(seed):
    import dask.dataframe as dd

    return dd.from_pandas(customers(150, seed)[0], npartitions=3)


def _lazy_array(seed):
    import dask.array as da

    return da.from_array(three_groups(180, 3, seed)[0], chunks=(60, -1))


TABLES = {
    "frame": _frame,
    "typed": _typed,
    "wide": lambda seed: _holed(_wide(seed)),
    "unit vectors": lambda seed: _wide(seed) / np.linalg.norm(_wide(seed), axis=1)[:, None],
    "scores": _scores,
    "sparse": lambda seed: documents(60, 54, seed)[0],
    "moons": lambda seed: curves("moons", 400, seed)[0],
    "rare": _rare,
    "wild": _wild,
    "Dask frame": _lazy_frame,
    "Dask array": _lazy_array,
    "text": _noted,
    "counts": lambda seed: cell_counts(90, 60, seed)[0],
    "steered": _frame,
    "edited": lambda seed: three_groups(120, 3, seed)[0],
    "refitted": lambda seed: three_groups(120, 3, seed)[0],
    "without data": _frame,
}


SETTINGS = {
    "frame": {"categorical_features": ["code"]},
    "counts": {"scaling": "counts"},
    "steered": {"adjust_for": ["region"], "feature_weights": {"age": 0}, "min_cluster_size": 10},
    "refitted": {"warm_start": True},
    "without data": {"keep_data": False},
}


def fitted():
    fits = {
        name: one_call().set_params(**SETTINGS.get(name, {})).fit(make(0))
        for name, make in TABLES.items()
    }
    fits["steered"].fit(_frame(0), known_labels=["a", "b", "a", "b"] + [None] * 146)
    fits["edited"] = fits["edited"].merge([1, 2]).split(0, 2).rename({0: "first"})
    fits["refitted"].fit(TABLES["refitted"](2))
    return fits


def answers(estimators, tables=TABLES):
    """Return what each fit says of new rows, and its summary."""
    found = {}
    for name, fit in estimators.items():
        X = tables[name](1)
        found[f"{name} summary"] = str(fit.summary())
        for call in METHODS:
            found[f"{name} {call}"] = np.atleast_1d(np.asarray(getattr(fit, call)(X)))[:40]
        if fit._result.baseline is not None:  # which is stored from format 5 on
            found[f"{name} typicality"] = fit.assign(X)["typicality"][:40]
            found[f"{name} drift"] = fit.drift(X)["fitted"][:40]
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    estimators = fitted()
    with (FOLDER / f"format_{FORMAT_VERSION}_tables.joblib").open("xb") as file:
        joblib.dump((estimators, answers(estimators)), file, compress=9)
