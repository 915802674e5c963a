"""Modal clustering after nonlinear embeddings of handwritten digits; saves embeddings.png."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE, LocallyLinearEmbedding
from sklearn.metrics import adjusted_rand_score

from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, plot

X, y = load_digits(n_class=4, return_X_y=True)
embeddings = {
    "LLE": LocallyLinearEmbedding(n_neighbors=30, method="modified", eigen_solver="dense"),
    "t-SNE": TSNE(perplexity=100, max_iter=400, random_state=0),
}

figure, axes = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
for ax, (name, embedding) in zip(axes, embeddings.items(), strict=True):
    points = embedding.fit_transform(X)
    # Embeddings break groups into clumps, which a density of few components smooths over.
    clusterer = ModalEMClusterer(ParsimoniousGaussianMixture(range(1, 6))).fit(points)
    title = f"{name}: ARI {adjusted_rand_score(y, clusterer.labels_):.2f}"
    print(title, clusterer.summary(), sep="\n", end="\n\n")
    plot.clusters(clusterer, points, ax=ax).set_title(title)
figure.savefig("embeddings.png", dpi=90)
