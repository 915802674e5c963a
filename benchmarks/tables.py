"""The one-call clusterer on ordinary tables, shapes and noise, beside the peers."""

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

from benchmarks.common import (
    Folder,
    Rows,
    best_gaussian_mixture,
    method,
    one_call,
    run,
    scored,
    show,
    standardize,
)
from benchmarks.designs import NOISES, beside_noise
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


def tables(folder: Folder) -> None:
    peers = {
        "gaussian_mixture": "GaussianMixture",
        "umap_hdbscan": "UMAP, HDBSCAN",
        "leiden": "Leiden",
        "kmeans_given_k": "k-means, k given",
    }
    recorded = folder.reference("tables")

    def scores(name: str) -> list[float]:
        X, y = folder.data(name)
        ours = [adjusted_rand_score(y, each.fit_predict(X)) for each in (one_call(), method(2))]
        return ours + [recorded[name]["ari"][peer] for peer in peers]

    header = ["one call", "paper's pipeline", *peers.values()]
    scored("ARI on ordinary tables", header, ((name, scores(name)) for name in recorded))


def paper_sets(folder: Folder) -> None:
    def scores(name: str) -> list[float]:
        X, y = folder.data(name)
        found = [each.fit_predict(X) for each in (one_call(), method("auto"))]
        found.append(best_gaussian_mixture(standardize(X)).predict(standardize(X)))
        return [adjusted_rand_score(y, labels) for labels in found]

    header = ["one call", "paper's pipeline", "GaussianMixture"]
    scored("ARI with d not given", header, ((name, scores(name)) for name in folder.dimensions()))
    X, y = folder.data("all digits")
    fit = one_call().fit(X)
    score = adjusted_rand_score(y, fit.labels_)
    print(f"\nAll of digits: ARI {score:.3f}, with {fit.n_clusters_} clusters.")


def shapes(folder: Folder) -> None:
    def scores(name: str) -> list[float]:
        X, y = folder.data(name)
        size, dense = len(set(y)), HDBSCAN(min_cluster_size=max(5, len(X) // 100), copy=True)
        clusterers = one_call(), dense, one_call(size), KMeans(size, n_init=10, random_state=0)
        return [adjusted_rand_score(y, each.fit_predict(X)) for each in clusterers]

    header = ["one call", "HDBSCAN", "one call, k given", "k-means, k given"]
    scored("ARI on shapes", header, ((name, scores(name)) for name in folder.shapes()))


def noise(_: Folder) -> None:
    def rows() -> Rows:
        for kind in NOISES:
            draws = [beside_noise(kind, seed) for seed in range(10)]
            scores = [adjusted_rand_score(y, one_call().fit_predict(X)) for X, y in draws]
            alone = sum(one_call().fit(X[:, 2:]).n_clusters_ == 1 for X, _ in draws)
            yield [kind, f"{np.median(scores):.2f}", f"{min(scores):.2f}", alone]

    header = ["noise", "median ARI beside groups", "least", "one cluster when alone"]
    show("Ten draws of 500 rows with 6 to 10 columns of noise", header, rows())


def simulations(_: Folder) -> None:
    def rows() -> Rows:
        for name, make in ("two groups", make_two_group), ("block", make_block_clusters):
            draws = (make(random_state=seed) for seed in range(10))
            scores = np.array([adjusted_rand_score(y, one_call().fit_predict(X)) for X, y in draws])
            yield [name, np.count_nonzero(scores >= 0.97), f"{scores.min():.2f}"]

    show("Ten draws of the paper's simulations", ["data", "ARI ≥ 0.97", "least"], rows())


def steadiness(folder: Folder) -> None:
    def rows() -> Rows:
        rng = np.random.default_rng(0)
        for name in dict.fromkeys([*folder.tables(), *folder.dimensions()]):
            X = folder.data(name)[0]
            first, order = one_call().fit_predict(X), rng.permutation(len(X))
            others = [
                one_call(seed=1).fit_predict(X),
                one_call().fit_predict(X[order])[np.argsort(order)],
                one_call().fit_predict(rng.permutation(X, axis=1)),
            ]
            yield [name, *(f"{adjusted_rand_score(first, labels):.3f}" for labels in others)]

    show("ARI between partitions", ["data", "other seed", "row order", "column order"], rows())


if __name__ == "__main__":
    run(__doc__, [pictures, tables, paper_sets, shapes, noise, simulations, steadiness])
