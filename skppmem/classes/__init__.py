"""Latent classes: a mixture in which the columns are independent within each class.

The columns that are modelled are the *items*: categories, and numbers that are Gaussian within a
class. Each row becomes a vector of *terms*, in which a class's log density is linear. So an E-step
and an M-step are one matrix product each, for any number of starts at once.

In the shapes of this package there are n rows, G classes, B runs of EM and T terms. There are c
categories with L levels in all, and q numbers.
"""

from skppmem.classes._estimator import LatentClassModel

__all__ = ["LatentClassModel"]
