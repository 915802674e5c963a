"""The formats that earlier releases stored. No other part of the package knows them.

Each module upgrades an estimator's state by one format, and keeps whatever its answers need.
"""

from skppmem._base import UPGRADES
from skppmem._stored import format_1, format_2, format_3, format_4

UPGRADES.update(
    {1: format_1.upgrade, 2: format_2.upgrade, 3: format_3.upgrade, 4: format_4.upgrade}
)
