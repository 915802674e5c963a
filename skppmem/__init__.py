"""Find, show and count the clusters hidden in a few directions of multivariate data."""

from importlib import import_module
from types import ModuleType

from skppmem import datasets
from skppmem._base import OutlierWarning
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.projection import PPGMMGATransformer, negentropy
from skppmem.pursuit import ProjectionPursuitClusterer
from skppmem.resampling import likelihood_ratio_test, stability

__version__ = "0.2.0"

__all__ = [
    "ModalEMClusterer",
    "OutlierWarning",
    "PPGMMGATransformer",
    "ParsimoniousGaussianMixture",
    "ProjectionPursuitClusterer",
    "datasets",
    "likelihood_ratio_test",
    "negentropy",
    "stability",
]


def _blank(name: str) -> object:
    """Make an empty estimator of a public class. Stored estimators call this, so it must stay."""
    return object.__new__(globals()[name])


def __getattr__(name: str) -> ModuleType:
    if name == "plot":
        return import_module("skppmem.plot")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
