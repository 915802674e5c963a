"""From any table to comparable numbers. Every decision about columns is made here, once."""

from skppmem.encoding._estimator import TableEncoder

__all__ = ["TableEncoder"]
