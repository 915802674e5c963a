"""Find, show and count the clusters hidden in a few directions of multivariate data."""

from importlib import import_module
from types import ModuleType

from skppmem import datasets
from skppmem._base import OutlierWarning
from skppmem.mixture import ParsimoniousGaussianMixture
from skppmem.modal import ModalEMClusterer
from skppmem.projection import PPGMMGATransformer, negentropy

__version__ = "0.1.0"

__all__ = [
    "ModalEMClusterer",
    "OutlierWarning",
    "PPGMMGATransformer",
    "ParsimoniousGaussianMixture",
    "datasets",
    "negentropy",
]

# Pickles name a class by its module. The public one outlives any move of the private files.
for _public in (ModalEMClusterer, OutlierWarning, PPGMMGATransformer, ParsimoniousGaussianMixture):
    _public.__module__ = __name__


def __getattr__(name: str) -> ModuleType:
    if name == "plot":
        return import_module("skppmem.plot")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
