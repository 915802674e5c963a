"""A fit in use: the speed of scoring, and how true typicality and drift are."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from joblib import Parallel, delayed
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks.common import FAMILIES, FIELD, Folder, Rows, each_set, one_call, run, show
from benchmarks.speed import timed
from skppmem._input.frames import take_rows
from skppmem.datasets import make_customers

NUMBERS = [f"n{j}" for j in range(12)]
CATEGORIES = [f"c{j}" for j in range(8)]


def mixed_table(n_rows: int, seed: int = 0) -> pd.DataFrame:
    """Draw four groups in 12 numbers, of which the first is skewed, and in 8 categories."""
    centers = np.random.default_rng(9).normal(0, 2, (4, 12))
    rng = np.random.default_rng(seed)
    y = rng.integers(4, size=n_rows)
    table = pd.DataFrame(rng.normal(centers[y]), columns=NUMBERS)
    table["n0"] = np.exp(table["n0"] / 2)
    for j, name in enumerate(CATEGORIES):
        codes = np.where(rng.random(n_rows) < 0.7, (y + j) % 5, rng.integers(5, size=n_rows))
        table[name] = np.array(list("abcde"), dtype=object)[codes]
    return table


def customers(n_rows: int, seed: int = 0) -> pd.DataFrame:
    return pd.DataFrame(make_customers(n_rows, seed)[0]).drop(columns="customer")


def _ratio(ours: Callable[[], Any], peer: Callable[[], Any], repeats: int = 1) -> str:
    def repeated(work: Callable[[], Any]) -> Callable[[], Any]:
        return lambda: [work() for _ in range(repeats)]

    with threadpool_limits(1):
        (our_time, peer_time), _ = timed(repeated(ours), repeated(peer))
    return f"{our_time / peer_time:.2f}"


def one_row(_: Folder) -> None:
    table = mixed_table(2000)
    fit = one_call().fit(table)
    columns = make_column_transformer((StandardScaler(), NUMBERS), (OneHotEncoder(), CATEGORIES))
    peer = make_pipeline(columns, KMeans(4, random_state=0)).fit(table)
    row = table.iloc[[0]]
    (record,) = row.to_dict("records")
    forms = {
        "pandas": (row, row),
        "polars": (pl.DataFrame([record]),) * 2,
        "a dict": (record, row),
        "a dict with a hole": (record | {"n3": None}, row),
    }
    rows = (
        [name, _ratio(lambda x=ours: fit.assign(x), lambda x=theirs: peer.predict(x), 200)]
        for name, (ours, theirs) in forms.items()
    )
    show("assign of one row, over ColumnTransformer with KMeans", ["form", "ratio"], rows)


def long_texts(_: Folder) -> None:
    rng = np.random.default_rng(0)
    letters = list("abcdefghijklmnopqrstuvwxyz")
    words = np.array(["".join(rng.choice(letters, rng.integers(3, 10))) for _ in range(20_000)])
    ranks = np.arange(len(words))
    topics = [np.where(ranks % 4 == g, 3, 1) / (1 + ranks) for g in range(4)]
    plain = [" ".join(rng.choice(words, 2000, p=x / x.sum())) for x in topics * 250]
    accented = [text.replace("ab", "é").replace(" k", ", “K") for text in plain]
    marked_up = [f"<p>{text} 😀 &amp; https://example.org</p>" for text in accented]

    def rows() -> Rows:
        for name, texts in ("plain", plain), ("accents", accented), ("and markup", marked_up):
            fit = one_call().fit(texts)
            peer = TfidfVectorizer().fit(texts)
            yield [name, _ratio(lambda: fit.predict(texts), lambda: peer.transform(texts))]  # noqa: B023

    show("predict of 1,000 texts of 2,000 words, over TfidfVectorizer", ["texts", "ratio"], rows())


def many_known_labels(_: Folder) -> None:
    def works(n_rows: int) -> tuple[Callable[[], Any], Callable[[], Any]]:
        rng = np.random.default_rng(0)
        table = customers(n_rows)
        known = np.where(rng.random(n_rows) < 0.5, rng.integers(3, size=n_rows), -1)
        fit = one_call().fit(table, known_labels=known)
        return lambda: one_call().fit(table, known_labels=known), lambda: fit.predict(table)

    def rows() -> Rows:
        for n_rows in 8000, 80_000:
            pairs = zip(works(10 * n_rows), works(n_rows), strict=True)
            yield [n_rows, *(_ratio(longer, shorter) for longer, shorter in pairs)]

    title = "Time for ten times the rows, half of which have random known labels"
    show(title, ["rows", "fit", "predict"], rows())


def _on_held_out_half(X: Any, _: Any) -> list[float]:
    first, second = np.array_split(np.random.default_rng(0).permutation(X.shape[0]), 2)
    fit = one_call().fit(take_rows(X, first))
    new = take_rows(X, second)
    typicality = fit.assign(new)["typicality"]
    return [*(np.mean(typicality < x) for x in (0.01, 0.1, 0.5)), fit.drift(new)["drifted"].any()]


def real_tables(folder: Folder) -> None:
    def rows() -> Rows:
        everything = []
        for family in *FAMILIES, *FIELD:
            figures = [values for _, values in each_set(_on_held_out_half, folder, family)]
            everything += figures
            yield _summary_of(family, figures)
        yield _summary_of("**all**", everything)

    header = ["family", "sets", "under 0.01", "at most", "under 0.1", "under 0.5", "with drift"]
    show("Typicality and drift of the other half of each set", header, rows())


def _summary_of(name: str, figures: list[list[float]]) -> list[object]:
    lowest, low, half, flagged = np.transpose(figures)
    shares = (f"{x:.3f}" for x in (lowest.mean(), lowest.max(), low.mean(), half.mean()))
    return [name, len(figures), *shares, int(flagged.sum())]


def changed(batch: pd.DataFrame, change: str) -> pd.DataFrame:
    """Apply one of the `CHANGES` to a batch of `customers`, or of `mixed_table`."""
    number, other, category = ("age", "visits", "channel") if "age" in batch else ("n1", "n2", "c0")
    batch = batch.astype({number: float, other: float})
    if change == "a shift of half a deviation":
        batch[number] += batch[number].std() / 2
    elif change == "a renamed level":
        batch[category] = batch[category].replace(batch[category].max(), "renamed")
    elif change == "a blank column":
        batch[other] = np.nan
    else:
        # These rows lie high in one column and low in another, where no group does.
        is_new = batch.index < len(batch) // 20
        batch.loc[is_new, number] += 2 * batch[number].std()
        batch.loc[is_new, other] -= 2 * batch[other].std()
    return batch


CHANGES = ("a shift of half a deviation", "a renamed level", "a blank column", "a new group of 5%")
_BATCH_SIZES = {200: 10, 1000: 10, 20_000: 2, 1_000_000: 1}  # with the batches for each fit


def _flags(draw: Callable[[int, int], pd.DataFrame], n_rows: int, seed: int) -> list[float]:
    warnings.simplefilter("ignore", UserWarning)
    fit = one_call().fit(draw(n_rows, seed))

    def is_flagged(batch: pd.DataFrame) -> bool:
        return bool(fit.drift(batch)["drifted"].any())

    seeds = iter(range(1000 * (seed + 1), 1000 * (seed + 2)))
    unchanged = [
        np.mean([is_flagged(draw(size, next(seeds))) for _ in range(n_batches)])
        for size, n_batches in _BATCH_SIZES.items()
    ]
    return [*unchanged, *(is_flagged(changed(draw(1000, next(seeds)), x)) for x in CHANGES)]


def simulated_drift(_: Folder) -> None:
    def rows() -> Rows:
        for draw in customers, mixed_table:
            for n_rows in 300, 1000, 5000:
                flags = Parallel(-1)(delayed(_flags)(draw, n_rows, seed) for seed in range(30))
                yield [draw.__name__, n_rows, *(f"{x:.1%}" for x in np.mean(flags, axis=0))]

    header = ["table", "training rows", *(f"unchanged, {x:,}" for x in _BATCH_SIZES), *CHANGES]
    show("Batches with any flag, for 30 fits", header, rows())


if __name__ == "__main__":
    run(__doc__, [one_row, long_texts, many_known_labels, real_tables, simulated_drift])
