"""How a one call of an old format scores new rows and sums itself up, where today's differs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._sample.outliers import soft_clip
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding._features import component_names
from skppmem.encoding._unreduced import UnreducedRows
from skppmem.encoding.columns.categories import with_indicators
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.svd import unit_rows
from skppmem.encoding.scaling.skewness import PowerTransform
from skppmem.mixture._adapters import as_gaussians
from skppmem.pursuit.model.predictor import Predictor
from skppmem.pursuit.report.summary import SummaryWriter


@dataclass(frozen=True, eq=False)
class Format3Encoding(Encoding):
    """Its features serve the view alone. The clusters are of the ``kept`` variables."""

    power_transform: PowerTransform
    spread: Array
    clipped: Array  # mask
    offset: Array
    on_sphere: bool
    origin: Array

    def encode(self, table: ParsedTable, impute: bool = True) -> Array:
        variables = self.feature_map.variables(table).take(self.kept, axis=1).astype(np.float64)
        Z = with_indicators(variables, self.feature_map.n_indicators[self.kept])
        Z = _standardized(self.power_transform.apply(Z), self.center, self.spread)
        Z = np.where(self.clipped, soft_clip(Z), Z)
        Z = (Z - self.offset) * self.factors
        incomplete = np.isnan(Z.sum(axis=1))
        if incomplete.any() and (impute or self.axes is not None or self.on_sphere):
            Z[incomplete] = self.imputer.gaussians.impute(Z[incomplete])
        Z = Z[:, np.flatnonzero(self.factors)] if self.axes is None else Z @ self.axes
        if self.on_sphere:
            Z = np.nan_to_num(unit_rows(Z))
        return Z - self.origin

    @cached_property
    def _is_kept_variable(self) -> Array:
        return np.isin(np.arange(len(self.feature_map.variable_kinds)), self.kept)

    def unreduced(self, table: ParsedTable) -> UnreducedRows:
        """It kept no way back from its components."""
        is_missing = np.isnan(self.feature_map.variables(table)[:, self.kept])
        n_missing = is_missing.sum(axis=1)
        encoded = self.encode(table)
        return UnreducedRows(
            plain=encoded,
            untransformed=encoded,
            blocks=[],
            n_missing=n_missing,
            is_empty=n_missing == len(self.kept),
        )

    def names(self, column_names: list[Any]) -> list[str]:
        return component_names(len(self.columns))


def _standardized(X: Array, center: Array, spread: Array) -> Array:
    reach = FARTHEST * spread
    return (np.clip(X, center - reach, center + reach) - center) / spread


@dataclass(frozen=True, eq=False)
class Format3Predictor(Predictor):
    """Its density is that of the view's mixture."""

    def standardized(self, table: ParsedTable) -> Array:
        """Return the view's columns as the transformer's mixture takes them."""
        transformer = self.view.transformer
        X = self.view.columns(self.encoding.feature_map.features(table))
        return _standardized(X, transformer.mean_, transformer.scale_)

    def log_density(self, table: ParsedTable) -> Array:
        Z = self.standardized(table)
        mixture = as_gaussians(self.view.transformer.mixture_, Z.shape[1])
        return mixture.log_density(mixture.impute(Z, likeliest=True))


class Format4SummaryWriter(SummaryWriter):
    """Only a share under half a per cent got a digit."""

    def share(self, proportion: float) -> str:
        return f"{100 * proportion:.1g}%" if 1e-6 <= proportion < 0.005 else f"{proportion:.0%}"


class Format3SummaryWriter(Format4SummaryWriter):
    """Its clusters had no names, and its long lines were wrapped."""

    LEFT_OUT_OF = "the fit"

    def choose_form(self, forms: list[str]) -> str:
        return forms[0]

    def profile_line(self, name: str, phrases: list[str]) -> str:
        return f"   {', '.join(phrases)}"
