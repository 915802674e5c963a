"""The experiments of Scrucca's "Modal clustering on PPGMMGA projection subspace"."""

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

from benchmarks.common import Folder, method, run, show
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, PPGMMGATransformer
from skppmem.datasets import make_block_clusters, make_two_group

DRAWS = range(10)


def two_groups(_: Folder) -> None:
    draws = (make_two_group(random_state=seed) for seed in DRAWS)
    scores = [adjusted_rand_score(y, method(2).fit_predict(X)) for X, y in draws]
    rows = [[f"{scores.count(1.0)} of {len(scores)}", f"{min(scores):.3f}"]]
    show("Two groups in 50 dimensions, d = 2", ["draws with ARI 1", "least ARI"], rows)


def block(_: Folder) -> None:
    scores, eight, three = [], [], []
    for seed in DRAWS:
        X, y = make_block_clusters(random_state=seed)
        labels = method(3).fit_predict(X)
        scores.append(adjusted_rand_score(y, labels))
        eight.append(labels.max() == 7 and scores[-1] >= 0.97)
        three.append(PPGMMGATransformer("auto", random_state=0).fit(X).n_components_ == 3)
    show(
        "Block clusters, d = 3",
        ["draws with 8 modes and ARI ≥ 0.97", "least ARI", '"auto" picks 3'],
        [[f"{sum(eight)} of {len(DRAWS)}", f"{min(scores):.3f}", f"{sum(three)} of {len(DRAWS)}"]],
    )
    print("\nThe paper does not print the block's means; ours are (±3.4, ±3.2, ±3.0, 0, …).")

    X, y = make_block_clusters(random_state=0)
    fits = {d: method(d).fit(X) for d in range(1, 6)}
    rows = [
        [
            d,
            f"{project.negentropy_:.4f}",
            cluster.n_clusters_,
            f"{adjusted_rand_score(y, cluster.labels_):.4f}",
        ]
        for d, (project, cluster) in fits.items()
    ]
    show("Table 1", ["d", "negentropy", "modes", "ARI"], rows)
    loadings = enumerate(fits[3][0].components_.T, start=1)
    rows = [[f"X{j}", *(f"{x:.3f}" for x in row)] for j, row in loadings]
    show("Table 2", ["feature", "PP1", "PP2", "PP3"], rows)


def coffee(folder: Folder) -> None:
    X, y = folder.data("coffee")
    project, cluster = method(1).fit(X)
    Z = project.transform(X)
    # The paper's mixture is the local optimum that EM reaches from mclust's start, the halves.
    halves = ParsimoniousGaussianMixture(covariance_type="V", labels_init=Z[:, 0] > np.median(Z))
    fits = {"the paper's, from the halves": ModalEMClusterer(halves).fit(Z), "default": cluster}

    def misplaced(labels: np.ndarray) -> int:
        return len(y) - contingency_matrix(y, labels).max(axis=0).sum()

    rows = [
        [
            name,
            f"{fit.mixture_.bic_:.1f}",
            fit.n_clusters_,
            misplaced(fit.labels_),
            misplaced(fit.mixture_.predict(Z)),
        ]
        for name, fit in fits.items()
    ]
    header = ["mixture", "BIC", "modes", "misplaced by mode", "by most probable component"]
    show("Coffee, d = 1", header, rows)
    print("\nThe paper's Chironomus larvae data were not available.")


if __name__ == "__main__":
    run(__doc__, [two_groups, block, coffee])
