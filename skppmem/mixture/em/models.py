"""The covariance models: 14 of the form λ_g U_g Δ_g U_gᵀ, and 8 of the form Λ_g Λ_gᵀ + Ψ_g."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

NAMES = (
    "EII", "VII", "EEI", "VEI", "EVI", "VVI",
    "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV",
)  # fmt: skip

FACTOR_NAMES = ("CCC", "CCU", "CUC", "CUU", "UCC", "UCU", "UUC", "UUU")

_ALIASES = {"FULL": "VVV", "TIED": "EEE", "DIAG": "VVI", "SPHERICAL": "VII"}


class EigenModel(NamedTuple):
    """Each field is "E" (equal across components), "V" (variable) or "I" (the identity)."""

    volume: str
    shape: str
    orientation: str

    @property
    def letters(self) -> str:
        return "".join(self)

    @property
    def n_factors(self) -> int:
        return 0

    def name(self, n_features: int) -> str:
        return self.volume if n_features == 1 else self.letters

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

    def reduced(self, n_components: int, n_features: int) -> EigenModel:
        """Return the simplest model that is the same as this one at this size."""
        if n_features == 1:
            return EigenModel(self.volume, "I", "I")
        if n_components == 1:
            return EigenModel(*self.letters.replace("V", "E"))
        return self

    def fewest_rows(self, n_components: int, n_features: int) -> int:
        """Return the rows that a component needs for the parameters that it owns."""
        if n_components == 1:
            return 2 if self.is_diagonal else n_features + 1
        if not self.is_diagonal and "V" in (self.shape, self.orientation):
            # With p rows it is flat in some direction, and the axes of these models turn to meet
            # it. From p + 3 rows on, an estimated precision has a finite mean.
            return n_features + 3
        if self.shape == "V":
            return 5
        return 4 if self.volume == "V" else 2


class FactorModel(NamedTuple):
    """Each letter is "C" (constrained) or "U": is Λ shared, is Ψ shared, and is Ψ spherical?"""

    letters: str
    n_factors: int

    def name(self, n_features: int) -> str:
        return self.letters

    @property
    def is_diagonal(self) -> bool:
        return False

    def n_parameters(self, n_components: int, n_features: int) -> int:
        """Count the free parameters of the whole mixture."""
        loadings, noise = (1 if letter == "C" else n_components for letter in self.letters[:2])
        q, widths = self.n_factors, 1 if self.letters[2] == "C" else n_features
        means = n_components * (n_features + 1) - 1
        return means + loadings * (n_features * q - q * (q - 1) // 2) + noise * widths

    def reduced(self, n_components: int, n_features: int) -> FactorModel:
        """Return the simplest model that is the same as this one at this size."""
        return self._replace(letters="CC" + self.letters[2]) if n_components == 1 else self

    def fewest_rows(self, n_components: int, n_features: int) -> int:
        """Return the rows that a component needs: q + 1 of them lie in its factors' plane."""
        if n_components == 1:
            return self.n_factors + 2
        own = {"UU": 5, "UC": 4}.get(self.letters[1:], 2)
        return own + self.n_factors * ("U" in self.letters[:2])


Model = EigenModel | FactorModel


def parse_models(
    covariance_type: object, n_features: int, n_factors: Sequence[int] = ()
) -> list[Model]:
    """Translate the ``covariance_type`` setting into distinct models."""
    names = [covariance_type] if isinstance(covariance_type, str) else covariance_type
    chosen: list[str] = []
    for name in names if isinstance(names, Iterable) else [names]:
        key = name.upper() if isinstance(name, str) else ""
        if key in ("ALL", "FACTOR"):
            chosen += NAMES if key == "ALL" else FACTOR_NAMES
        elif key in ("E", "V") and n_features == 1:
            chosen.append(key + "II")
        elif key in ("E", "V"):
            raise ValueError(
                f"covariance_type={name!r} is for one feature, but X has {n_features}. "
                f"Use a three-letter model such as {key * 3!r}."
            )
        elif key in NAMES or key in FACTOR_NAMES or key in _ALIASES:
            chosen.append(_ALIASES.get(key, key))
        else:
            raise ValueError(
                f"Unknown covariance_type {name!r}. Use 'all', 'factor', or one or more of "
                f"{', '.join(NAMES + FACTOR_NAMES)}, full, tied, diag and spherical (E and V for "
                "one feature)."
            )
    if not chosen:
        raise ValueError("covariance_type is empty. Name at least one model, or use 'all'.")
    models: list[Model] = []
    for name in chosen:
        if name in NAMES:
            models.append(EigenModel(*name).reduced(2, n_features))
        else:
            models += [FactorModel(name, q) for q in n_factors]
    return list(dict.fromkeys(models))
