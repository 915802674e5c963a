"""What the user gains by steering: known labels, alternatives, batches, counts and refits."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import FIELD, Folder, NoFolder, Rows, each_set, one_call, run, scored, show


def _for_peers(X: Any) -> np.ndarray:
    """Standardise, fill in means, and encode text one-hot. Unit vectors stay as they are."""
    if isinstance(X, np.ndarray) and np.allclose(np.linalg.norm(X, axis=1), 1, atol=0.01):
        return X
    frame = pd.DataFrame(X)
    usable = [x for x in frame if frame[x].dtype.kind in "fiub" or frame[x].nunique() <= len(X) / 4]
    frame = pd.get_dummies(frame[usable]).astype(float)
    return ((frame - frame.mean()) / frame.std()).fillna(0).to_numpy()


def _with_three_labels(X: Any, classes: np.ndarray) -> list[float]:
    y, rng = np.unique(classes, return_inverse=True)[1], np.random.default_rng(0)
    chosen = [rng.permutation(np.flatnonzero(y == c))[:3] for c in range(y.max() + 1)]
    is_known, Z = np.isin(np.arange(len(y)), np.concatenate(chosen)), _for_peers(X)
    found = (
        one_call().fit_predict(X, known_labels=np.where(is_known, y, -1)),
        LogisticRegression(max_iter=1000).fit(Z[is_known], y[is_known]).predict(Z),
        KMeans(len(chosen), init=[Z[own].mean(axis=0) for own in chosen], n_init=1).fit_predict(Z),
    )
    return [adjusted_rand_score(y[~is_known], labels[~is_known]) for labels in found]


def known_labels(folder: Folder) -> None:
    header = ["one call", "logistic regression", "seeded k-means"]
    scored(
        "ARI with three known rows a class", header, each_set(_with_three_labels, folder, *FIELD)
    )


def _best_of_three(X: Any, y: np.ndarray) -> list[float]:
    fit = one_call().fit(X)
    scores = [adjusted_rand_score(y, each.labels_) for each in (fit, *fit.alternatives())]
    return [scores[0], max(scores)]


def alternatives(folder: Folder) -> None:
    scored(
        "ARI",
        ["the answer", "best with two alternatives"],
        each_set(_best_of_three, folder, *FIELD),
    )


def _as_counts(X: Any, y: np.ndarray) -> list[float]:
    fits = (one_call().set_params(scaling=scaling).fit(X) for scaling in ("auto", "counts"))
    return [adjusted_rand_score(y, fit.labels_) for fit in fits]


def counts(folder: Folder) -> None:
    scored("ARI on raw counts", ['"auto"', '"counts"'], each_set(_as_counts, folder, "counts"))


def batches(folder: Folder) -> None:
    def rows() -> Rows:
        for name in folder.files("field/batches"):
            (X, y), batch = folder.data(name), folder.array(name, "batch")
            adjusted = one_call().set_params(adjust_for=[0]).fit(np.c_[batch, X])
            yield [
                name,
                *(
                    f"{adjusted_rand_score(y, x.labels_):.2f}"
                    for x in (one_call().fit(X), adjusted)
                ),
            ]

    show("ARI with batches", ["data", "as it is", "adjust_for"], rows())


def monthly_tables(folder: Folder) -> list[pd.DataFrame]:
    """Return each customer's recency, frequency and spend, at thirteen ends of months."""
    if folder.path is None:
        raise NoFolder("the purchases in field/other/cdnow.csv")
    purchases, tables = pd.read_csv(folder.path / "field/other/cdnow.csv", parse_dates=["date"]), []
    for end in pd.date_range("1997-06-30", "1998-06-30", freq=pd.offsets.MonthEnd()):
        own = purchases[purchases["date"] <= end].groupby("customer")
        recency = (end - own["date"].max()).dt.days
        tables.append(
            pd.DataFrame(
                {"recency": recency, "frequency": own.size(), "spend": own["dollars"].sum()}
            )
        )
    return tables


def refits(folder: Folder) -> None:
    def rows() -> Rows:
        first, *later = monthly_tables(folder)
        for warm_start in (False, True):
            fit = one_call().set_params(warm_start=warm_start).fit(first)
            kept = [np.mean(fit.predict(table) == fit.fit(table).labels_) for table in later]
            yield [warm_start, f"{np.mean(kept):.2f}", f"{min(kept):.2f}"]

    show("Customers who keep their number in a refit", ["warm_start", "mean", "least"], rows())


if __name__ == "__main__":
    run(__doc__, [known_labels, alternatives, counts, batches, refits])
