"""Cluster blood cells inside Scanpy, beside its Leiden; saves single_cells.png.

Needs: pip install scanpy igraph
"""

import matplotlib.pyplot as plt
import pandas as pd
import scanpy as sc
from sklearn.metrics import adjusted_rand_score

from skppmem import ProjectionPursuitClusterer

adata = sc.datasets.pbmc68k_reduced()
model = ProjectionPursuitClusterer(n_components=2, random_state=0).fit(adata.obsm["X_pca"])

# Scanpy colours by a categorical column of obs, and finds the basis "pp" under obsm["X_pp"].
adata.obs["skppmem"] = pd.Categorical(model.labels_.astype(str))
adata.obsm["X_pp"] = model.embedding_

sc.tl.leiden(adata, key_added="Leiden", flavor="igraph", n_iterations=2, directed=False)
for method in ("skppmem", "Leiden"):
    score = adjusted_rand_score(adata.obs["bulk_labels"], adata.obs[method])
    print(f"{method}: {adata.obs[method].nunique()} clusters, ARI {score:.2f} with the cell types")

sc.pl.embedding(adata, basis="pp", color=["skppmem", "bulk_labels"], show=False)
plt.savefig("single_cells.png", dpi=80, bbox_inches="tight")
