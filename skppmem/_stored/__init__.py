"""The formats that earlier releases stored. No other part of the package knows them.

Each ``format_N`` module upgrades an estimator's state by one format, and keeps whatever its answers
need. `former_classes` turns the parts of that state into objects of today's classes.
"""

from skppmem._base import UPGRADES
from skppmem._stored import format_1, format_2, format_3, format_4, former_classes
from skppmem._utils.storable import CONVERTERS

UPGRADES[1] = format_1.upgrade
UPGRADES[2] = format_2.upgrade
UPGRADES[3] = format_3.upgrade
UPGRADES[4] = format_4.upgrade

CONVERTERS[4] = former_classes.FORMAT_4
