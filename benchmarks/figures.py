"""Draw the manual's pictures, the paper's figures among them, into docs/images."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine

from benchmarks.common import Folder, method, run
from skppmem import plot
from skppmem.datasets import make_block_clusters, make_two_group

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


if __name__ == "__main__":
    run(__doc__, [two_groups, coffee, block, choices])
