"""Cluster the wine data in one call, and save a picture."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from skppmem import ProjectionPursuitClusterer, plot

X, cultivar = load_wine(return_X_y=True)
names = load_wine().feature_names

model = ProjectionPursuitClusterer(n_components=2, random_state=0).fit(X)
print(model.summary())
print(f"ARI against the cultivars: {adjusted_rand_score(cultivar, model.labels_):.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
plot.clusters(model, X, ax=right).set_title("by cluster")
left.set_title("by cultivar")
plot.projection(model, X, cultivar, ax=left, feature_names=names)
figure.savefig("quickstart.png", dpi=90)
