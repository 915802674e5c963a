"""Pickles that name no private module, so that files may move between releases."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any, SupportsIndex, TypeAlias

# Raise this with any change to the fitted state of the last release.
FORMAT_VERSION = 5

# A function from the stored fields of an object to the object that stands for it today.
Converter: TypeAlias = Callable[[dict[str, Any]], Any]

# For each older format, the converters of the classes that have since changed, by their names of
# that time. `_stored` has them, and enters them here.
CONVERTERS: dict[int, dict[str, Converter]] = {}

_CLASSES: dict[str, type] = {}


def _blank(name: str, format_version: int = 4) -> Any:
    """Make an empty object of a `Storable` class, which pickle then fills.

    Stored estimators call this, so it must stay. Up to format 4, they gave no version.
    """
    converter = CONVERTERS.get(format_version, {}).get(name)
    if converter is not None:
        return _Outdated(converter)
    return object.__new__(_CLASSES[name])


_blank.__module__ = "skppmem"  # where the package's root offers it, whatever becomes of this file


class _Outdated:
    """An empty object of a class that has changed. When filled, it turns into today's.

    It must change in place, since pickle has already handed it to the objects that refer to it.
    """

    def __init__(self, converter: Converter) -> None:
        self.converter = converter

    def __setstate__(self, state: dict[str, Any]) -> None:
        converted = self.converter(state)
        self.__dict__ = dict(vars(converted))
        self.__class__ = type(converted)


class Storable:
    """Base of estimators and their fitted parts. The names of both belong to the stored format."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("skppmem."):
            _CLASSES[cls.__name__] = cls

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what a dataclass has only cached."""
        names = getattr(self, "__dataclass_fields__", vars(self))
        return {name: vars(self)[name] for name in names}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = type(self).__name__
        if _CLASSES.get(name) is not type(self):  # a user's subclass
            return super().__reduce_ex__(protocol)
        # An estimator has the version in its state instead, where every release looks for it.
        arguments = (name, FORMAT_VERSION) if is_dataclass(self) else (name,)
        return _blank, arguments, self.__getstate__()
