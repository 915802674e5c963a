"""Draw the manual's pictures, the paper's figures among them, into docs/images."""

import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.datasets import load_wine, make_moons

from benchmarks.common import Folder, method, one_call, run
from benchmarks.untidy import in_noise
from skppmem import MixtureClassifier, ParsimoniousGaussianMixture, plot, stability
from skppmem.datasets import make_block_clusters, make_customers, make_two_group

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def _save(figure: Any, name: str) -> None:
    figure.savefig(IMAGES / f"{name}.png", dpi=90)
    plt.close(figure)


def _side_by_side(name: str, d: int, X: Any, y: Any) -> None:
    pipeline = method(d).fit(X)
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    plot.clusters(pipeline, X, ax=right).set_title("Modal clusters")
    plot.projection(pipeline, X, y, ax=left).set_title("Known groups")
    _save(figure, name)


def two_groups(_: Folder) -> None:
    _side_by_side("two_group", 2, *make_two_group(random_state=0))


def coffee(folder: Folder) -> None:
    _side_by_side("coffee", 1, *folder.data("coffee"))


def block(_: Folder) -> None:
    X, y = make_block_clusters(random_state=0)
    pipeline = method("auto").fit(X)
    _save(plot.clusters(pipeline, X)[0].figure, "block_clusters")
    _save(plot.projection(pipeline, X, y)[0].figure, "block_projection")
    _save(plot.projection(pipeline, X, y, three_d=True).figure, "block_3d")


def choices(_: Folder) -> None:
    transformer = method("auto")[0].fit(load_wine().data)
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    plot.selection(transformer.mixture_, ax=axes[0])
    plot.search(transformer, ax=axes[1])
    plot.dimensions(transformer, ax=axes[2])
    _save(figure, "choices")


def wine(_: Folder) -> None:
    _side_by_side("wine", 2, *load_wine(return_X_y=True, as_frame=True))


def counts(_: Folder) -> None:
    customers = pd.DataFrame(make_customers(random_state=0)[0])
    _save(plot.selection(one_call().fit(customers)).figure, "counts")


def certainty(_: Folder) -> None:
    X = load_wine().data
    model = one_call().fit(X)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    plot.tree(model, ax=left)
    plot.stability(stability(model, X, n_resamples=20, random_state=0), ax=right)
    _save(figure, "certainty")


def noise(_: Folder) -> None:
    X = in_noise(2, 0.5)[0]
    mixture = ParsimoniousGaussianMixture(noise=True).fit(X)
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    plot.clusters(mixture, X, ax=left).set_title("Components and noise")
    plot.clusters(mixture, X, ax=right, uncertainty=True).set_title("uncertainty=True")
    _save(figure, "noise")


def classes(_: Folder) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    X, y = load_wine(return_X_y=True)
    plot.classes(MixtureClassifier().fit(X[::2], y[::2]), X[1::2], y[1::2], ax=left)
    X, y = make_moons(600, noise=0.1, random_state=0)
    few = np.where(np.arange(600) % 15 == 0, y, -1)
    plot.classes(MixtureClassifier(range(1, 6), unknown_label=-1).fit(X, few), X, few, ax=right)
    _save(figure, "classes")


def latent_classes(_: Folder) -> None:
    """Draw the study of the manual's page, by running the first two blocks of that."""
    page = (IMAGES.parent / "latent-classes.md").read_text("utf-8")
    names: dict[str, Any] = {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)[:2]), names)
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(11, 4.4), layout="constrained", width_ratios=[2, 3]
    )
    plot.selection(names["model"], ax=left)
    plot.profiles(names["model"], ax=right)
    _save(figure, "latent_classes")


def tables(folder: Folder) -> None:
    sets = {name: folder.data(name) for name in ("digits", "pbmc", "tissue")}
    figure, axes = plt.subplots(1, 3, figsize=(18, 4.6), layout="constrained")
    for ax, (name, (X, y)) in zip(axes, sets.items(), strict=True):
        model = one_call().set_params(n_components=2).fit(X)
        plot.projection(model, X, y, ax=ax, arrows=False).set_title(name)
    _save(figure, "tables")


if __name__ == "__main__":
    run(
        __doc__,
        [
            two_groups,
            coffee,
            block,
            choices,
            wine,
            counts,
            certainty,
            noise,
            classes,
            latent_classes,
            tables,
        ],
    )
