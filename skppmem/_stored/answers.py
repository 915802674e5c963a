"""How a one call of format 2 or 3 encodes and scores new rows, where today's differs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skppmem._gaussians import FARTHEST
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.categories import with_indicators
from skppmem.encoding.columns.table import CodedTable
from skppmem.encoding.reduction.svd import unit_rows
from skppmem.encoding.scaling.skewness import Unskew
from skppmem.mixture._adapters import as_gaussians
from skppmem.pursuit.model.predictor import Predictor
from skppmem.pursuit.report.summary import Account
from skppmem.pursuit.space.space import soft_clip


@dataclass(frozen=True, eq=False)
class Format3Encoding(Encoding):
    """Its ``features`` serve the view alone. The clusters are of the ``kept`` codes."""

    unskew: Unskew
    spread: Array
    clipped: Array  # mask
    offset: Array
    on_sphere: bool
    origin: Array

    def encode(self, table: CodedTable, impute: bool = True) -> Array:
        codes = self.features.codes
        Z = codes.apply(table).take(self.kept, axis=1).astype(np.float64)
        Z = self.unskew.apply(with_indicators(Z, codes.widths[self.kept]))
        reach = FARTHEST * self.spread
        Z = (np.clip(Z, self.center - reach, self.center + reach) - self.center) / self.spread
        Z = (np.where(self.clipped, soft_clip(Z), Z) - self.offset) * self.factors
        if impute or self.axes is not None or self.on_sphere:
            incomplete = np.isnan(Z.sum(axis=1))
            Z[incomplete] = self.imputer.gaussians.impute(Z[incomplete]) if incomplete.any() else 0
        Z = Z[:, np.flatnonzero(self.factors)] if self.axes is None else Z @ self.axes
        return (np.nan_to_num(unit_rows(Z)) if self.on_sphere else Z) - self.origin

    def names(self, schema: object) -> list[str]:
        return [f"component {i + 1}" for i in range(len(self.output.hidden))]


@dataclass(frozen=True, eq=False)
class Format3Predictor(Predictor):
    def standardized(self, table: CodedTable) -> Array:
        """Return the view's columns as the transformer's mixture takes them."""
        transformer = self.view.transformer
        X, reach = (
            self.view.columns(self.encoding.features.apply(table)),
            FARTHEST * transformer.scale_,
        )
        near = np.clip(X, transformer.mean_ - reach, transformer.mean_ + reach)
        return (near - transformer.mean_) / transformer.scale_

    def log_density(self, table: CodedTable) -> Array:
        Z = self.standardized(table)
        mixture = as_gaussians(self.view.transformer.mixture_, Z.shape[1])
        return mixture.log_density(mixture.impute(Z, likeliest=True))


class Format3Account(Account):
    LEFT_OUT_OF = "the fit"

    def fitted(self, *forms: str) -> str:
        return forms[0]

    def detail(self, name: str, phrases: list[str]) -> str:
        return f"   {', '.join(phrases)}"
