"""Store fitted estimators, with their answers, for later releases to open.

Run ``python -m tests.stored.make`` once for each new format, with the oldest supported NumPy and
scikit-learn, whose files newer ones can read. Never replace a file that has been released.
"""

from pathlib import Path

import joblib
import numpy as np

from benchmarks.common import method, one_call
from benchmarks.designs import documents
from skppmem import (
    LatentClassModel,
    MixtureClassifier,
    ModalEMClusterer,
    ParsimoniousGaussianMixture,
    PPGMMGATransformer,
)
from skppmem._utils.storable import FORMAT_VERSION
from skppmem.datasets import make_customers
from tests.support import three_groups

FOLDER = Path(__file__).parent
METHODS = ("predict", "predict_proba", "transform", "score_samples", "ascent_paths")


def mixed_table(seed):
    """An array of objects: text, numbers with holes, dates and flags."""
    columns = make_customers(120, seed)[0].values()
    return np.array([column.tolist() for column in columns], dtype=object).T


def fitted():
    """Between them, these have every fitted attribute, and every form of covariance."""
    X, y = three_groups(60, 3)
    pipeline = method("auto").fit(X)
    tied = three_groups(240, 3)[0]
    tied[:, :2] = (tied[:, :2] / 2).round()
    holed = np.where(np.arange(X.size).reshape(X.shape) % 17 == 0, np.nan, X)
    jittered = PPGMMGATransformer(mixture=ParsimoniousGaussianMixture(3), random_state=0).fit(tied)
    assert jittered.jittered_.size
    return {
        "pipeline": pipeline,
        "projection": pipeline[0],
        "jittered": jittered,
        "merged": ModalEMClusterer(max_clusters=2, denoise=True).fit(X),
        "mixture": ParsimoniousGaussianMixture([2, 3], covariance_type="VVV").fit(X),
        "factors": ParsimoniousGaussianMixture(3, covariance_type="CCU", noise=True).fit(holed),
        "classifier": MixtureClassifier([1, 2]).fit(np.c_[X[:, :2], np.ones(60)], y > 0),
        "latent classes": LatentClassModel(3, random_state=0).fit(mixed_table(0)),
        "one call": one_call().fit(np.c_[X[:, :2], np.exp(X[:, 2])]),
        "mixed": one_call().fit(mixed_table(0)),
        "sparse": one_call().fit(documents(90, 60)[0]),
    }


def answers(estimators):
    """Return what the estimators say of new rows, and their stored paths, as flat arrays."""
    others = {"mixed": mixed_table(1)[:12], "sparse": documents(12, 60, seed=1)[0]}
    others["latent classes"] = others["mixed"]
    found = {"stored paths": np.vstack(estimators["pipeline"][1].paths_)}
    for name, estimator in estimators.items():
        X = others.get(name, three_groups(12, 3, seed=1)[0])
        labels = [np.arange(12) % 6 > 2] if name == "classifier" else []
        found[f"{name} score"] = np.array(estimator.score(X, *labels))
        for call in METHODS:
            if hasattr(estimator, call):
                found[f"{name} {call}"] = np.vstack(list(getattr(estimator, call)(X)))
    return found


if __name__ == "__main__":
    estimators = fitted()
    with (FOLDER / f"format_{FORMAT_VERSION}.joblib").open("xb") as file:
        joblib.dump((estimators, answers(estimators)), file, compress=9)
