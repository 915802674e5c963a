"""The reference folder, the method under test, and tables."""

from __future__ import annotations

import argparse
import csv
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import Pipeline

from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, PPGMMGATransformer


@dataclass(frozen=True)
class Folder:
    """Data sets in ``data/NAME.csv``, and R's results in ``reference/NAME.json``."""

    path: Path

    def reference(self, name: str) -> Any:
        return json.loads((self.path / "reference" / f"{name}.json").read_text())

    def data(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the features, and the known classes, which are empty if there are none."""
        with (self.path / "data" / f"{name}.csv").open(newline="") as file:
            header, *rows = csv.reader(file)
        cells, is_class = np.array(rows), np.array(header) == "class"
        return cells[:, ~is_class].astype(float), cells[:, is_class].ravel()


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


def best_gaussian_mixture(X: np.ndarray) -> GaussianMixture:
    """Choose by BIC among scikit-learn's 4 covariance types and 1 to 9 components."""
    fits = (
        GaussianMixture(size, covariance_type=kind, random_state=0).fit(X)
        for kind in ("full", "tied", "diag", "spherical")
        for size in range(1, 10)
    )
    return min(fits, key=lambda fit: fit.bic(X))


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def run(description: str | None, parts: Sequence[Callable[[Folder], None]]) -> None:
    """Run the parts that the command line names, or all of them."""
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="holds data/ and reference/")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    if not (arguments.folder / "reference").is_dir():
        parser.error(f"{arguments.folder} has no folder reference/")
    for part in parts:
        if part.__name__ in arguments.only:
            part(Folder(arguments.folder))
