"""The covariance models: 14 of the form λ_g U_g Δ_g U_gᵀ, and 8 of the form Λ_g Λ_gᵀ + Ψ_g.

In the first, λ is the volume, Δ the shape and U the orientation (Banfield and Raftery 1993; Celeux
and Govaert 1995). The second are those of McNicholas and Murphy (2008).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

NAMES = (
    "EII", "VII", "EEI", "VEI", "EVI", "VVI",
    "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV",
)  # fmt: skip

FACTOR_NAMES = ("CCC", "CCU", "CUC", "CUU", "UCC", "UCU", "UUC", "UUU")

_ALIASES = {"FULL": "VVV", "TIED": "EEE", "DIAG": "VVI", "SPHERICAL": "VII"}

# The rows that a component needs if it has no variance of its own, one, or one for each column.
ROWS_FOR_MEAN = 2
_ROWS_FOR_ONE_VARIANCE = 4
_ROWS_FOR_VARIANCES = 5


def rows_for_own_axes(n_features: int) -> int:
    """Return the rows that a component needs for its own orientation, or shape along slanted axes.

    With p rows it is flat in some direction, and the axes turn to meet it. From p + 3 rows on, an
    estimated precision has a finite mean.
    """
    return n_features + 3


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

    @property
    def is_diagonal(self) -> bool:
        return self.orientation == "I"

    @property
    def is_full(self) -> bool:
        return not self.is_diagonal

    @property
    def has_shared_axes(self) -> bool:
        return self.orientation == "E"

    @property
    def has_own_axes(self) -> bool:
        return self.orientation == "V"

    def name(self, n_features: int) -> str:
        return self.volume if n_features == 1 else self.letters

    def n_parameters(self, n_components: int, n_features: int) -> int:
        """Count the free parameters of the whole mixture."""
        copies = {"I": 0, "E": 1, "V": n_components}
        return (
            _count_weights_and_means(n_components, n_features)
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
            return ROWS_FOR_MEAN if self.is_diagonal else n_features + 1
        if self.is_full and "V" in (self.shape, self.orientation):
            return rows_for_own_axes(n_features)
        if self.shape == "V":
            return _ROWS_FOR_VARIANCES
        return _ROWS_FOR_ONE_VARIANCE if self.volume == "V" else ROWS_FOR_MEAN


class FactorModel(NamedTuple):
    """Each letter is "C" (constrained) or "U": is Λ shared, is Ψ shared, and is Ψ spherical?"""

    letters: str
    n_factors: int

    @property
    def is_diagonal(self) -> bool:
        return False

    @property
    def is_full(self) -> bool:
        return False

    @property
    def has_shared_axes(self) -> bool:
        return False

    @property
    def has_own_axes(self) -> bool:
        return False

    def name(self, n_features: int) -> str:
        return self.letters

    def n_parameters(self, n_components: int, n_features: int) -> int:
        """Count the free parameters of the whole mixture."""
        copies = {"C": 1, "U": n_components}
        q = self.n_factors
        per_loadings = n_features * q - q * (q - 1) // 2  # less those of a rotation
        per_noise = 1 if self.letters[2] == "C" else n_features
        return (
            _count_weights_and_means(n_components, n_features)
            + copies[self.letters[0]] * per_loadings
            + copies[self.letters[1]] * per_noise
        )

    def reduced(self, n_components: int, n_features: int) -> FactorModel:
        """Return the simplest model that is the same as this one at this size."""
        return self._replace(letters="CC" + self.letters[2]) if n_components == 1 else self

    def fewest_rows(self, n_components: int, n_features: int) -> int:
        """Return the rows that a component needs: q + 1 of them lie in its factors' plane."""
        if n_components == 1:
            return self.n_factors + ROWS_FOR_MEAN
        by_noise = {"UU": _ROWS_FOR_VARIANCES, "UC": _ROWS_FOR_ONE_VARIANCE}
        n_rows = by_noise.get(self.letters[1:], ROWS_FOR_MEAN)
        return n_rows + self.n_factors if "U" in self.letters[:2] else n_rows


def _count_weights_and_means(n_components: int, n_features: int) -> int:
    return n_components - 1 + n_components * n_features


Model: TypeAlias = EigenModel | FactorModel


class Candidate(NamedTuple):
    model: Model
    size: int  # the number of components

    def reduced(self, n_features: int) -> Candidate:
        """Return the simplest candidate that is the same as this one."""
        return Candidate(self.model.reduced(self.size, n_features), self.size)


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
            models.append(EigenModel(*name).reduced(n_components=2, n_features=n_features))
        else:
            models += [FactorModel(name, q) for q in n_factors]
    return list(dict.fromkeys(models))
