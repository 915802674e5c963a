"""From any table to comparable numbers. Every decision about columns is made here, once.

A table's *columns* are read into a `ParsedTable`. Those that are clustered on are the *variables*;
a text, or a block of very many columns, gives a few components as variables in its place. Each
variable gives *features*: a number gives one, and a category an indicator for each level. The
features that have a weight, scaled and completed, are the columns of the `EncodedTable`.

`_fitting.py` has these steps in their order.
"""

from skppmem.encoding._estimator import TableEncoder

__all__ = ["TableEncoder"]
