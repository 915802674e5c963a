"""Find topics with BERTopic: with its own UMAP and HDBSCAN, and with our estimators instead.

    python in_bertopic.py TEXTS [EMBEDDINGS]

TEXTS has a document on each line. EMBEDDINGS is an .npz file with their vectors under "X", and any
known classes under "y". Without it, a sentence model of 90 MB is downloaded from Hugging Face.

Needs: pip install bertopic
"""

import argparse
from pathlib import Path

import numpy as np
from bertopic import BERTopic
from bertopic.dimensionality import BaseDimensionalityReduction
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, ProjectionPursuitClusterer

parser = argparse.ArgumentParser()
parser.add_argument("texts", type=Path)
parser.add_argument("embeddings", type=Path, nargs="?")
arguments = parser.parse_args()

documents = arguments.texts.read_text("utf-8").removesuffix("\n").split("\n")
if arguments.embeddings:
    stored = np.load(arguments.embeddings)
    embeddings, classes = stored["X"].astype(np.float32), stored.get("y")
else:
    from sentence_transformers import SentenceTransformer

    encoder = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")
    embeddings, classes = encoder.encode(documents), None

# The one call finds its own directions, so BERTopic's reduction is switched off for it.
parts = {
    "UMAP and HDBSCAN": (None, None),
    "the one call": (BaseDimensionalityReduction(), ProjectionPursuitClusterer(random_state=0)),
    "modes": (PCA(5, random_state=0), ModalEMClusterer(min_significance=2)),
    "mixture with noise": (PCA(5, random_state=0), ParsimoniousGaussianMixture(noise=True)),
}
for name, (reduction, clusterer) in parts.items():
    model = BERTopic(umap_model=reduction, hdbscan_model=clusterer)
    topics = np.array(model.fit_transform(documents, embeddings)[0])
    score = "" if classes is None else f", ARI {adjusted_rand_score(classes, topics):.2f}"
    print(f"{name}: {topics.max() + 1} topics, {np.mean(topics < 0):.0%} without one{score}")
    print(*model.get_topic_info()["Name"][:6], sep="\n", end="\n\n")
