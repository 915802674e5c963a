"""From a mixture to the clusters around its modes."""

from skppmem.modal._estimator import ModalEMClusterer

__all__ = ["ModalEMClusterer"]
