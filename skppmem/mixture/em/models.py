"""The covariance models Σ_g = λ_g U_g Δ_g U_gᵀ, each a choice of volume, shape and orientation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

NAMES = (
    "EII", "VII", "EEI", "VEI", "EVI", "VVI",
    "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV",
)  # fmt: skip

_ALIASES = {"FULL": "VVV", "TIED": "EEE", "DIAG": "VVI", "SPHERICAL": "VII"}


class Model(NamedTuple):
    """Each field is "E" (equal across components), "V" (variable) or "I" (the identity)."""

    volume: str
    shape: str
    orientation: str

    def name(self, n_features: int) -> str:
        return self.volume if n_features == 1 else "".join(self)

    @property
    def is_diagonal(self) -> bool:
        return self.orientation == "I"

    def n_parameters(self, n_components: int, n_features: int) -> int:
        """Count the free parameters of the whole mixture."""
        copies = {"I": 0, "E": 1, "V": n_components}
        return (
            n_components * (n_features + 1)
            - 1
            + copies[self.volume]
            + copies[self.shape] * (n_features - 1)
            + copies[self.orientation] * n_features * (n_features - 1) // 2
        )

    def reduced(self, n_components: int, n_features: int) -> Model:
        """Return the simplest model that is the same as this one at this size."""
        if n_features == 1:
            return Model(self.volume, "I", "I")
        if n_components == 1:
            return Model(*"".join(self).replace("V", "E"))
        return self


def parse_models(covariance_type: object, n_features: int) -> list[Model]:
    """Translate the ``covariance_type`` setting into distinct models."""
    names = [covariance_type] if isinstance(covariance_type, str) else covariance_type
    chosen: list[str] = []
    for name in names if isinstance(names, Iterable) else [names]:
        key = name.upper() if isinstance(name, str) else ""
        if key == "ALL":
            chosen += NAMES
        elif key in ("E", "V") and n_features == 1:
            chosen.append(key + "II")
        elif key in ("E", "V"):
            raise ValueError(
                f"covariance_type={name!r} is for one feature, but X has {n_features}. "
                f"Use a three-letter model such as {key * 3!r}."
            )
        elif key in NAMES or key in _ALIASES:
            chosen.append(_ALIASES.get(key, key))
        else:
            raise ValueError(
                f"Unknown covariance_type {name!r}. Use 'all', or one or more of "
                f"{', '.join(NAMES)}, full, tied, diag and spherical (E and V for one feature)."
            )
    if not chosen:
        raise ValueError("covariance_type is empty. Name at least one model, or use 'all'.")
    return list(dict.fromkeys(Model(*name).reduced(2, n_features) for name in chosen))
