"""The one-call clusterer on simulated tables, and its pictures of real ones."""

import numpy as np
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

from benchmarks.common import (
    Folder,
    Rows,
    method,
    one_call,
    run,
    scored,
    show,
    standardize,
)
from benchmarks.designs import CLOUDS, DISCRETE, NOISES, beside_noise, cloud
from skppmem import PPGMMGATransformer
from skppmem.datasets import make_block_clusters, make_two_group


def picture_score(embedding: np.ndarray, y: np.ndarray) -> float:
    """Whiten, and count the rows whose ten nearest neighbours vote for their own class."""
    whitened, classes = (
        PCA(whiten=True).fit_transform(embedding),
        np.unique(y, return_inverse=True)[1],
    )
    neighbours = NearestNeighbors(n_neighbors=10).fit(whitened).kneighbors()[1]
    return float(np.mean([np.bincount(row).argmax() for row in classes[neighbours]] == classes))


def pictures(folder: Folder) -> None:
    def scores(name: str) -> list[float]:
        X, y = folder.data(name)
        views = [
            PPGMMGATransformer(2, index="separation", random_state=0).fit_transform(X),
            one_call().set_params(n_components=2).fit(X).embedding_,
            method(2)[0].fit_transform(X),
            PCA(2).fit_transform(standardize(X)),
        ]
        umap = [folder.reference("tables")[name]["picture"]["umap"]] if folder.path else []
        return [picture_score(view, y) for view in views] + umap

    header = ["separation", "one call", "negentropy", "PCA"] + ["UMAP"] * bool(folder.path)
    scored("Pictures at d = 2", header, ((name, scores(name)) for name in folder.tables()))


def noise(_: Folder) -> None:
    def rows() -> Rows:
        for kind in NOISES:
            draws = [beside_noise(kind, seed) for seed in range(10)]
            scores = [adjusted_rand_score(y, one_call().fit_predict(X)) for X, y in draws]
            alone = sum(one_call().fit(X[:, 2:]).n_clusters_ == 1 for X, _ in draws)
            yield [kind, f"{np.median(scores):.2f}", f"{min(scores):.2f}", alone]

    header = ["noise", "median ARI beside groups", "least", "one cluster when alone"]
    show("Ten draws of 500 rows with eight columns of noise", header, rows())


def clouds(_: Folder) -> None:
    def rows() -> Rows:
        for kind in CLOUDS:
            yield [kind, sum(one_call().fit(cloud(kind, s)).n_clusters_ == 1 for s in range(28))]

    show("One cloud, drawn 28 times", ["cloud", "one cluster"], rows())


def ties(_: Folder) -> None:
    def rows() -> Rows:
        for name, make in DISCRETE.items():
            draws = (make(seed, n_rows) for n_rows in (400, 600, 1200, 5000) for seed in range(5))
            scores = [adjusted_rand_score(y, one_call().fit_predict(X)) for X, y in draws]
            yield [name, f"{np.median(scores):.2f}", f"{min(scores):.2f}"]

    show(
        "Twenty draws of 400 to 5,000 rows of tied values", ["data", "median ARI", "least"], rows()
    )


def simulations(_: Folder) -> None:
    def rows() -> Rows:
        for name, make in ("two groups", make_two_group), ("block", make_block_clusters):
            draws = (make(random_state=seed) for seed in range(10))
            scores = np.array([adjusted_rand_score(y, one_call().fit_predict(X)) for X, y in draws])
            yield [name, np.count_nonzero(scores >= 0.97), f"{scores.min():.2f}"]

    show("Ten draws of the paper's simulations", ["data", "ARI ≥ 0.97", "least"], rows())


if __name__ == "__main__":
    run(__doc__, [pictures, noise, clouds, ties, simulations])
