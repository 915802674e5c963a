"""The names that come from the user, and how they pass from one result to the next."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

from skppmem._input.text import key
from skppmem._utils.storable import Storable
from skppmem.explain._names import without_repeats

# This stands between the names of clusters that were merged.
JOINER = " + "


@dataclass(frozen=True, eq=False)
class UserNames(Storable):
    """Each dict goes from the number of a cluster, and has only some of the clusters.

    Attributes
    ----------
    given : dict of str
        The names from ``rename``.
    known_labels : dict of list of str
        The known labels of each cluster's rows. It has several only after a merge.
    """

    given: dict[int, str] = field(default_factory=dict)
    known_labels: dict[int, list[str]] = field(default_factory=dict)

    @property
    def of_known_labels(self) -> dict[int, str]:
        return {number: JOINER.join(labels) for number, labels in self.known_labels.items()}

    @property
    def number_of_label(self) -> dict[str | None, int]:
        """From the `key` of each known label to the number of its cluster."""
        return {key(x): number for number, labels in self.known_labels.items() for x in labels}

    def in_place_of(self, automatic: list[str]) -> list[str]:
        """Return a name for each number: the given one, or else the ``automatic`` one."""
        names = [self.given.get(number, name) for number, name in enumerate(automatic)]
        return without_repeats(names, first_claim=self.given)

    def renumbered(self, new_numbers: dict[int, int]) -> UserNames:
        """Pass the names on. Clusters that get one number join theirs, and others lose them."""
        given = defaultdict(list)
        known_labels: dict[int, list[str]] = defaultdict(list)
        for old, new in sorted(new_numbers.items()):
            if old in self.given:
                given[new].append(self.given[old])
            if old in self.known_labels:
                known_labels[new] += self.known_labels[old]
        joined = {number: JOINER.join(parts) for number, parts in given.items()}
        return UserNames(given=joined, known_labels=dict(known_labels))

    def with_known_labels(self, known_labels: dict[int, list[str]]) -> UserNames:
        """Add the labels of today's rows. An earlier label stays where none of those is."""
        todays = {key(label) for labels in known_labels.values() for label in labels}
        earlier = {
            number: labels
            for number, labels in self.known_labels.items()
            if todays.isdisjoint(map(key, labels))
        }
        return replace(self, known_labels=earlier | known_labels)

    def with_given(self, names: dict[int, Any]) -> UserNames:
        """Check and add the names of ``rename``, in which None takes a given name back."""
        for number, name in names.items():
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise ValueError(
                    f"The name of cluster {number} must be a text that is not blank, or None for "
                    f"the automatic name; got {name!r}."
                )
        given = {
            number: str(name) for number, name in (self.given | names).items() if name is not None
        }
        number_of_name: dict[str, int] = {}
        for number, name in sorted(given.items()):
            other = number_of_name.setdefault(name, number)
            if other != number:
                raise ValueError(
                    f"Clusters {other} and {number} would both be named {name!r}. Give them "
                    f"different names, or make them one with merge([{other}, {number}])."
                )
        return replace(self, given=given)
