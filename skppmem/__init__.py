"""Find, count, show and describe the clusters in a table."""

from importlib import import_module
from types import ModuleType

from skppmem import _stored, datasets  # noqa: F401 (the first enters the upgrades)
from skppmem._base import OutlierWarning
from skppmem._utils.storable import _blank  # noqa: F401 (stored estimators call it here)
from skppmem.classes import LatentClassModel
from skppmem.classifier import MixtureClassifier
from skppmem.encoding import TableEncoder
from skppmem.explain import profile
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.projection import PPGMMGATransformer, negentropy
from skppmem.pursuit import ClusterWarning, ProjectionPursuitClusterer
from skppmem.resampling import (
    cluster_information,
    compare_outcomes,
    likelihood_ratio_test,
    stability,
    standard_errors,
)

__version__ = "0.5.0"

__all__ = [
    "ClusterWarning",
    "LatentClassModel",
    "MixtureClassifier",
    "ModalEMClusterer",
    "OutlierWarning",
    "PPGMMGATransformer",
    "ParsimoniousGaussianMixture",
    "ProjectionPursuitClusterer",
    "TableEncoder",
    "cluster_information",
    "compare_outcomes",
    "datasets",
    "likelihood_ratio_test",
    "negentropy",
    "profile",
    "stability",
    "standard_errors",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plot":
        return import_module("skppmem.plot")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
