"""Pickles that name no private module, so that files may move between releases."""

from __future__ import annotations

from typing import Any, SupportsIndex

_CLASSES: dict[str, type] = {}


def _blank(name: str) -> Any:
    """Make an empty object of a `Storable` class. Stored estimators call this, so it must stay."""
    return object.__new__(_CLASSES[name])


_blank.__module__ = "skppmem"  # where the package's root offers it, whatever becomes of this file


class Storable:
    """Base of estimators and their fitted parts. The names of both belong to the stored format."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("skppmem."):
            _CLASSES[cls.__name__] = cls

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what a dataclass has only cached."""
        return {
            name: vars(self)[name] for name in getattr(self, "__dataclass_fields__", vars(self))
        }

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = type(self).__name__
        if _CLASSES.get(name) is not type(self):  # a user's subclass
            return super().__reduce_ex__(protocol)
        return _blank, (name,), self.__getstate__()
