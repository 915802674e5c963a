"""Find topics with BERTopic, with our estimators in the place of HDBSCAN.

Needs: pip install bertopic. It downloads a sentence model of 90 MB from Hugging Face.
"""

import numpy as np
from bertopic import BERTopic
from bertopic.dimensionality import BaseDimensionalityReduction
from sentence_transformers import SentenceTransformer
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, ProjectionPursuitClusterer

# Made-up documents on four themes. Use your own instead.
THEMES = [
    "goal match coach league striker referee season penalty stadium defender",
    "flour oven butter recipe dough simmer garlic sauce roast pepper",
    "orbit comet planet telescope galaxy rocket eclipse nebula lunar gravity",
    "loan market shares dividend budget inflation credit bonds broker profit",
]
COMMON = "today people really think about great little again before never always another"
rng, theme = np.random.default_rng(0), np.arange(400) % len(THEMES)
documents = [" ".join(rng.choice(f"{THEMES[t]} {COMMON}".split(), 30)) for t in theme]
embeddings = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2").encode(documents)

# The one call finds its own directions, so BERTopic's reduction is switched off for it.
for reduction, clusterer in [
    (BaseDimensionalityReduction(), ProjectionPursuitClusterer(random_state=0)),
    (PCA(5, random_state=0), ModalEMClusterer(min_significance=2)),
    (PCA(5, random_state=0), ParsimoniousGaussianMixture(noise=True)),  # noise becomes topic -1
]:
    model = BERTopic(umap_model=reduction, hdbscan_model=clusterer)
    topics, _ = model.fit_transform(documents, embeddings)
    print(f"{type(clusterer).__name__}: ARI {adjusted_rand_score(theme, topics):.2f}")
    print(*model.get_topic_info()["Name"], sep="\n", end="\n\n")
