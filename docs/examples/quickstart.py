"""Cluster a table of made-up customers, and save quickstart.html and quickstart.png."""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from skppmem import ProjectionPursuitClusterer, datasets, plot

columns, group = datasets.make_customers(random_state=0)
customers = pd.DataFrame(columns)
model = ProjectionPursuitClusterer(random_state=0).fit(customers)
print(model.summary())
print(f"ARI against the true groups: {adjusted_rand_score(group, model.labels_):.2f}")

model.to_html(customers, "quickstart.html")
plot.overview(model, customers)
plt.savefig("quickstart.png", dpi=90)
