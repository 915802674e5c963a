"""Modal clustering after UMAP, on all the handwritten digits; saves after_umap.png.

Needs: pip install umap-learn
"""

from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from umap import UMAP

from skppmem import ModalEMClusterer, plot

X, digit = load_digits(return_X_y=True)

# UMAP breaks groups into clumps. min_significance joins those without a wide gap.
embed, cluster = (
    UMAP(n_neighbors=30, random_state=0, n_jobs=1),
    ModalEMClusterer(min_significance=5),
)
labels = make_pipeline(embed, cluster).fit_predict(X)
print(f"{cluster.n_clusters_} clusters, ARI {adjusted_rand_score(digit, labels):.2f}")

plot.clusters(cluster, embed.embedding_, paths=False).figure.savefig("after_umap.png", dpi=90)
