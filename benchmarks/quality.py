"""Optima, steadiness and accuracy, beside R's results and the usual Python methods."""

import warnings
from importlib.util import find_spec

import numpy as np
from scipy.linalg import eigvalsh
from sklearn.cluster import HDBSCAN
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import (
    Folder,
    Rows,
    best_gaussian_mixture,
    given,
    method,
    run,
    show,
    standardize,
)
from benchmarks.speed import cell
from skppmem import ParsimoniousGaussianMixture, PPGMMGATransformer

SEEDS = range(5)


def mixtures(folder: Folder) -> None:
    def rows() -> Rows:
        for name, entry in folder.reference("bic").items():
            X, theirs = standardize(folder.data(name)[0]), entry["best"]
            ours = ParsimoniousGaussianMixture().fit(X)
            total = np.atleast_2d(np.cov(X.T))
            least = min(eigvalsh(covariance, total)[0] for covariance in ours.covariances_)
            yield [
                name,
                f"{theirs['model']} {theirs['n_components']}",
                f"{ours.covariance_type_} {ours.n_components_}",
                f"{ours.bic_:.1f}",
                f"{round(ours.bic_ - theirs['bic'], 1) + 0.0:+.1f}",
                f"{ours.weights_.min() * len(X):.0f}",
                f"{least:.1e}",
            ]

    header = ["data", "mclust", "skppmem", "BIC", "against mclust", "smallest component"]
    show("Mixtures", [*header, "least variance ratio"], rows())


def exhaustive(folder: Folder) -> None:
    """Count the candidates whose BIC is more than 2 behind mclust's."""

    def rows() -> Rows:
        for name in ("iris", "wine", "faithful", "crabs", "thyroid"):
            X, theirs = standardize(folder.data(name)[0]), folder.reference("bic")[name]["table"]
            fits = (ParsimoniousGaussianMixture(exhaustive=flag).fit(X) for flag in (False, True))
            gaps = (bic_gaps(fit.selection_results_, theirs) for fit in fits)
            yield [name, *(f"{np.count_nonzero(gap > 2)} of {len(gap)}" for gap in gaps)]

    show("BICs more than 2 behind mclust's", ["data", "default", "exhaustive"], rows())


def bic_gaps(results: dict[str, np.ndarray], theirs: dict[str, list[float | None]]) -> np.ndarray:
    """Return our BIC less mclust's, for each candidate that both could fit."""
    pairs = zip(results["covariance_type"], results["n_components"], strict=True)
    gaps = results["bic"] - np.array([theirs[model][size - 1] for model, size in pairs], float)
    return gaps[np.isfinite(gaps)]


def searches(folder: Folder) -> None:
    def rows() -> Rows:
        for name, entry in folder.reference("pipeline").items():
            X, mixture = folder.data(name)[0], given(entry["mixture"])
            ours = [
                PPGMMGATransformer(entry["d"], mixture=mixture, random_state=seed)
                .fit(X)
                .negentropy_
                for seed in SEEDS
            ]
            spans = (
                f"{min(found):.4f} to {max(found):.4f}" for found in (entry["negentropy"], ours)
            )
            yield [name, f"{entry['best_known_negentropy']:.4f}", *spans]

    show(
        "Negentropy of R's mixture",
        ["data", "best known", "R, 3 seeds", "skppmem, 5 seeds"],
        rows(),
    )


def steadiness(folder: Folder) -> None:
    def rows() -> Rows:
        rng = np.random.default_rng(0)
        for name, d in folder.dimensions().items():
            X = folder.data(name)[0]
            first, *seeded = (method(d, seed).fit_predict(X) for seed in SEEDS)
            orders = [rng.permutation(len(X)) for _ in range(3)]
            by_rows = [method(d).fit_predict(X[order])[np.argsort(order)] for order in orders]
            by_columns = [method(d).fit_predict(rng.permutation(X, axis=1)) for _ in range(3)]
            least = (
                min(adjusted_rand_score(first, labels) for labels in others)
                for others in (seeded, by_rows, by_columns)
            )
            yield [name, *(f"{value:.3f}" for value in least)]

    header = ["data", "5 seeds", "3 row orders", "3 column orders"]
    show("Least ARI between partitions", header, rows())


def umap_hdbscan(X: np.ndarray, d: int) -> np.ndarray:
    from umap import UMAP

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        embedding = UMAP(n_components=max(d, 2), min_dist=0, random_state=0).fit_transform(X)
        return HDBSCAN(min_cluster_size=max(5, len(X) // 20)).fit_predict(embedding)


def accuracy(folder: Folder) -> None:
    has_umap = find_spec("umap") is not None
    if not has_umap:
        print("\nUMAP is left out. To include it: pip install umap-learn")

    def rows() -> Rows:
        scores = []
        for name, d in folder.dimensions().items():
            X, y = folder.data(name)
            scaled, auto = standardize(X), method("auto")
            reduced = PCA(d).fit_transform(scaled)
            found = [
                method(d).fit_predict(X),
                auto.fit_predict(X),
                best_gaussian_mixture(scaled).predict(scaled),
                best_gaussian_mixture(reduced).predict(reduced),
                *([umap_hdbscan(scaled, d)] if has_umap else []),
            ]
            scores.append([adjusted_rand_score(y, labels) for labels in found])
            scores[-1].insert(
                2, np.mean(folder.reference("pipeline")[name]["ari"]) if folder.path else np.nan
            )
            yield [name, f"{d} / {auto[0].n_components_}", *(cell(x, ".2f") for x in scores[-1])]
        yield ["**mean**", "", *(f"**{cell(x, '.3f')}**" for x in np.mean(scores, axis=0))]

    header = ["data", "d / auto", "skppmem", "with auto", "R", "GaussianMixture", "after PCA"]
    show("ARI against the known classes", header + ["UMAP, HDBSCAN"] * has_umap, rows())


def resampled(folder: Folder) -> None:
    """Show how much of the accuracy is owed to the very rows of each set."""

    def rows() -> Rows:
        rng, means = np.random.default_rng(0), []
        for name, d in folder.dimensions().items():
            X, y = folder.data(name)
            parts = [rng.permutation(len(X))[: round(0.85 * len(X))] for _ in range(20)]
            scores = [adjusted_rand_score(y[p], method(d).fit_predict(X[p])) for p in parts]
            means.append(np.mean(scores))
            yield [name, f"{means[-1]:.2f}", f"{min(scores):.2f} to {max(scores):.2f}"]
        yield ["**mean**", f"**{np.mean(means):.3f}**", ""]

    show("ARI on 20 random 85% of the rows", ["data", "mean", "range"], rows())


def no_structure(_: Folder) -> None:
    def rows() -> Rows:
        for name, mixing in (("independent", 0.0), ("weakly correlated", 0.1), ("correlated", 1.0)):
            one_cluster = one_direction = 0
            for seed in range(20):
                rng = np.random.default_rng(seed)
                X = rng.normal(size=(300, 6)) @ (np.eye(6) + mixing * rng.normal(size=(6, 6)))
                one_cluster += method(2).fit(X)[-1].n_clusters_ == 1
                one_direction += (
                    PPGMMGATransformer("auto", random_state=0).fit(X).n_components_ == 1
                )
            yield [name, one_cluster, one_direction]

    header = ["features", "one cluster at d = 2", '"auto" picks d = 1']
    show("Of 20 samples of 300 rows from one 6-dimensional Gaussian", header, rows())


if __name__ == "__main__":
    run(__doc__, [mixtures, exhaustive, searches, steadiness, accuracy, resampled, no_structure])
