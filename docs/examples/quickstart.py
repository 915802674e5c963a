"""Cluster the wine data in one call, and save a picture."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from skppmem import ProjectionPursuitClusterer, plot

wine, cultivar = load_wine(return_X_y=True, as_frame=True)
model = ProjectionPursuitClusterer(random_state=0).fit(wine)
print(model.summary())
print(f"ARI against the cultivars: {adjusted_rand_score(cultivar, model.labels_):.2f}")

plot.projection(model, wine, model.labels_)
plt.savefig("quickstart.png", dpi=90)
