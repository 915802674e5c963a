"""Run a fit on Dask workers. For a real cluster, give Client its scheduler's address."""

import joblib
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

from skppmem import ModalEMClusterer, PPGMMGATransformer
from skppmem.datasets import make_block_clusters

if __name__ == "__main__":  # Dask's worker processes import this file
    X, y = make_block_clusters(5000, random_state=0)
    pipeline = make_pipeline(
        PPGMMGATransformer(3, random_state=0, n_jobs=-1), ModalEMClusterer(n_jobs=-1)
    )
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        labels = pipeline.fit_predict(X)
    print(f"{labels.max() + 1} clusters, ARI {adjusted_rand_score(y, labels):.3f}")
