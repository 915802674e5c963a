"""The reference folder, the method under test, and tables."""

from __future__ import annotations

import argparse
import csv
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.cluster import KMeans
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import Pipeline

from skppmem import (
    ModalEMClusterer,
    OutlierWarning,
    ParsimoniousGaussianMixture,
    PPGMMGATransformer,
    ProjectionPursuitClusterer,
)
from skppmem.datasets import make_block_clusters, make_two_group

# What is at hand without the reference folder.
BUNDLED: dict[str, Callable[[], tuple[np.ndarray, np.ndarray]]] = {
    "iris": partial(load_iris, return_X_y=True),
    "wine": partial(load_wine, return_X_y=True),
    "wdbc": partial(load_breast_cancer, return_X_y=True),
    "two_group": partial(make_two_group, random_state=0),
    "block": partial(make_block_clusters, random_state=0),
}
_DIMENSIONS = {"iris": 2, "wine": 2, "wdbc": 2, "two_group": 2, "block": 3}

FAMILIES = ("numeric", "mixed", "text", "tables", "paper", "shapes")
FIELD = ("field/numeric", "field/mixed", "field/omics", "field/embeddings")

Rows = Iterator[list[object]]


class NoFolder(Exception):
    """A part needs data or results that only the reference folder has."""


@dataclass(frozen=True)
class Folder:
    """Data sets in ``data/NAME.csv``, and the peers' results in ``reference/NAME.json``.

    Without a path, it offers scikit-learn's bundled sets and the simulations.
    """

    path: Path | None

    def reference(self, name: str) -> Any:
        if self.path is None:
            raise NoFolder(f"the peers' recorded results, {name}.json")
        return json.loads((self.path / "reference" / f"{name}.json").read_text())

    def data(self, name: str) -> tuple[Any, np.ndarray]:
        """Return the features, and the known classes, which are empty if there are none."""
        if name == "all digits":
            X, y = load_digits(return_X_y=True)
            return X[:, X.std(axis=0) > 0], y
        if self.path is None:
            if name not in BUNDLED:
                raise NoFolder(f"the data set {name}")
            return BUNDLED[name]()
        if name.startswith("counts/"):
            name = name.replace("counts", "field/omics", 1)
            return self.array(name, "X"), self.array(name, "y")
        if (self.path / f"{name}.npz").exists():
            X = self.array(name, "X")
            if X.dtype.kind == "u":  # raw counts, which the peers got scaled and logged
                totals = X.sum(axis=1, keepdims=True)
                X = np.log1p(X / totals * np.median(totals))
            return X.astype(float), self.array(name, "y")
        if name.startswith(("suite/mixed/", "field/")):
            frame = pd.read_csv(self.path / f"{name}.csv")
            return frame.drop(columns="class"), frame["class"].to_numpy()
        place = self.path if name.startswith("suite/") else self.path / "data"
        with (place / f"{name}.csv").open(newline="") as file:
            header, *rows = csv.reader(file)
        cells, is_class = np.array(rows), np.array(header) == "class"
        return cells[:, ~is_class].astype(float), cells[:, is_class].ravel()

    def array(self, name: str, key: str) -> np.ndarray:
        assert self.path is not None
        with np.load(self.path / f"{name}.npz") as arrays:
            return arrays[key]

    def files(self, folder: str) -> list[str]:
        if self.path is None:
            raise NoFolder(f"the data sets in {folder}/")
        return sorted({f"{folder}/{file.stem}" for file in (self.path / folder).iterdir()})

    def texts(self, name: str) -> list[str]:
        assert self.path is not None
        return (self.path / f"{name}.txt").read_text("utf-8").removesuffix("\n").split("\n")

    def family(self, name: str) -> list[str]:
        """Name the sets of one of the `FAMILIES`, a folder of field/, or its raw "counts"."""
        if name.startswith("field/"):
            return self.files(name)
        if name == "counts":
            raw = [x for x in self.files("field/omics") if self.array(x, "X").dtype.kind == "u"]
            return [each.replace("field/omics", name) for each in raw]
        others = {"tables": self.tables, "paper": self.dimensions, "shapes": self.shapes}
        if name in others:
            return sorted(others[name]())
        return [f"suite/{name}/{each}" for each in sorted(self.reference("suite")[name])]

    def dimensions(self) -> dict[str, int]:
        """Return the sets of the paper's kind, each with the dimension to project it to."""
        if self.path is None:
            return _DIMENSIONS
        return {name: entry["d"] for name, entry in self.reference("pipeline").items()}

    def tables(self) -> list[str]:
        """Name the ordinary tables; the bundled sets stand in for them."""
        return list(BUNDLED if self.path is None else self.reference("tables"))

    def shapes(self) -> list[str]:
        if self.path is None:
            raise NoFolder("the data sets in shapes/")
        return [f"shapes/{file.stem}" for file in sorted(self.path.glob("data/shapes/*.csv"))]


def standardize(X: np.ndarray) -> np.ndarray:
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)


def given(mixture: Mapping[str, Any]) -> FrozenEstimator:
    """Turn a mixture of the reference files into a frozen estimator."""
    parameters = (mixture[key] for key in ("weights", "means", "covariances"))
    return FrozenEstimator(ParsimoniousGaussianMixture.from_parameters(*parameters))


def method(d: int | str = 2, seed: int = 0, n_jobs: int | None = None) -> Pipeline:
    """Return the whole method at its defaults."""
    return Pipeline(
        [
            ("project", PPGMMGATransformer(d, random_state=seed, n_jobs=n_jobs)),
            ("cluster", ModalEMClusterer(random_state=seed, n_jobs=n_jobs)),
        ]
    )


def one_call(n_clusters: int | None = None, seed: int = 0) -> ProjectionPursuitClusterer:
    return ProjectionPursuitClusterer(n_clusters, random_state=seed)


def is_right(labels: np.ndarray, y: np.ndarray) -> bool:
    """Tell whether the count is exact, and the adjusted Rand index at least 0.95."""
    return len(set(labels)) == len(set(y)) and adjusted_rand_score(y, labels) >= 0.95


def best_gaussian_mixture(X: np.ndarray) -> GaussianMixture:
    """Choose by BIC among scikit-learn's 4 covariance types and 1 to 9 components."""
    fits = (
        GaussianMixture(size, covariance_type=kind, random_state=0).fit(X)
        for kind in ("full", "tied", "diag", "spherical")
        for size in range(1, 10)
    )
    return min(fits, key=lambda fit: fit.bic(X))


def k_means_by_silhouette(X: np.ndarray) -> np.ndarray:
    """Choose among 2 to 20 clusters. The silhouette of a long table is taken on 3,000 rows."""
    found = (KMeans(size, n_init=4, random_state=0).fit_predict(X) for size in range(2, 21))
    sample = {"sample_size": 3000, "random_state": 0} if len(X) > 3000 else {}
    return max(found, key=lambda labels: silhouette_score(X, labels, **sample))


def each_set(function: Any, folder: Folder, *families: str) -> Iterator[tuple[str, Any]]:
    """Yield each set's name and ``function(X, y)``, from all the cores."""

    def quietly(name: str) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return function(*folder.data(name))

    names = [name for family in families for name in folder.family(family)]
    results = Parallel(-1, return_as="generator")(map(delayed(quietly), names))
    return zip(names, results, strict=True)


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    rows = iter(rows)
    first = list(islice(rows, 1))  # a part that is left out prints no heading
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in chain(first, rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def scored(title: str, header: list[str], scores: Iterable[tuple[str, list[float]]]) -> None:
    """Show a row per set, and the means of all sets and of the alternate halves."""

    def rows() -> Rows:
        seen = []
        for name, values in scores:
            seen.append(values)
            yield [name.split("/")[-1], *(x if isinstance(x, int) else f"{x:.2f}" for x in values)]
        for name, part in ("odd rows", seen[::2]), ("even rows", seen[1::2]), ("mean", seen):
            if part:
                yield [f"**{name}**", *(f"**{x:.3f}**" for x in np.mean(part, axis=0))]

    show(title, ["data", *header], rows())


def run(description: str | None, parts: Sequence[Callable[[Folder], None]]) -> None:
    """Run the parts that the command line names, or all of them."""
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, nargs="?", help="holds data/ and reference/")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    if arguments.folder is None:
        print(f"No reference folder: of the data sets, only {', '.join(BUNDLED)} and digits run.")
    elif not (arguments.folder / "reference").is_dir():
        parser.error(f"{arguments.folder} has no folder reference/")
    warnings.simplefilter("ignore", OutlierWarning)
    warnings.filterwarnings("ignore", "Column .* a few words")
    for part in parts:
        if part.__name__ in arguments.only:
            try:
                part(Folder(arguments.folder))
            except NoFolder as missing:
                print(f"\nLeft out: {part.__name__}, which needs {missing}.")
