"""From a table to its clusters in one call."""

from skppmem.pursuit._estimator import ProjectionPursuitClusterer

__all__ = ["ProjectionPursuitClusterer"]
