"""Cluster texts by their embeddings, describe the topics in words, and save topics.html.

    python topics.py TEXTS EMBEDDINGS

TEXTS has a document on each line. EMBEDDINGS is an .npz file with their vectors under "X".
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from skppmem import ProjectionPursuitClusterer

parser = argparse.ArgumentParser()
parser.add_argument("texts", type=Path)
parser.add_argument("embeddings", type=Path)
arguments = parser.parse_args()

documents = arguments.texts.read_text("utf-8").removesuffix("\n").split("\n")
vectors = np.load(arguments.embeddings)["X"].astype(np.float32)
table = pd.DataFrame(vectors).add_prefix("e").assign(text=documents)

# The text has no say in the clusters. It describes them.
model = ProjectionPursuitClusterer(feature_weights={"text": 0}).fit(table)
for name, rule, rows in zip(model.cluster_names_, model.rules_, model.exemplars_, strict=True):
    print(f"{name}\n  {rule.text}\n  Such as: {documents[rows[0]][:80]}")
model.to_html(table, "topics.html")
