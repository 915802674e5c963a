"""Cluster scikit-learn's wine data, and save a picture of the result as quickstart.png."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import Pipeline

from skppmem import ModalEMClusterer, PPGMMGATransformer, plot

wine = load_wine()
project = PPGMMGATransformer(n_components=2, random_state=0)
cluster = ModalEMClusterer()
pipeline = Pipeline([("project", project), ("cluster", cluster)])
labels = pipeline.fit_predict(wine.data)

print(project.mixture_.summary(), cluster.summary(), sep="\n\n")
print(f"\nARI against the three cultivars: {adjusted_rand_score(wine.target, labels):.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
plot.clusters(pipeline, wine.data, ax=right)
cultivars = [f"cultivar {target + 1}" for target in wine.target]
plot.projection(pipeline, wine.data, cultivars, feature_names=wine.feature_names, ax=left)
figure.savefig("quickstart.png", dpi=90)
print("Saved quickstart.png")
