"""What a fit says of any rows: their clusters, their place in the view, how typical they are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._utils.blocks import LONG_BLOCK, row_blocks
from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem.mixture._adapters import as_gaussians
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit._assign import Assigner
from skppmem.pursuit._intake import Intake, container
from skppmem.pursuit._prepare import Preparation
from skppmem.pursuit._view import Layout, standardized


@dataclass(frozen=True, eq=False)
class View:
    """The fitted parts that take codes to the embedding. They hold no training rows."""

    intake: Intake
    layout: Layout
    transformer: PPGMMGATransformer
    whitener: Array

    def embed(self, codes: Array) -> Array:
        return np.asarray(self.transformer.transform(self.layout.apply(codes))) @ self.whitener

    def typicality(self, codes: Array) -> Array:
        """Return the log density in all of the view's columns. A hole counts as typical."""
        Z = standardized(self.transformer, self.layout.apply(codes))
        mixture = as_gaussians(self.transformer.mixture_, Z.shape[1])
        return mixture.log_density(mixture.impute(Z, likeliest=True))

    def answer(self, question: str, X: Any, workers: Workers = SERIAL) -> Array:
        """Apply one of the methods to the rows of a table whose columns match."""
        with single_thread():
            blocks = self.intake.blocks(container(X))
            function, width = getattr(self, question), self.transformer.n_features_in_
            return np.concatenate([in_blocks(function, each, width, workers) for each in blocks])


@dataclass(frozen=True, eq=False)
class Model(View):
    preparation: Preparation
    assigner: Assigner

    def probabilities(self, codes: Array) -> Array:
        return self.assigner.probabilities(self.preparation.apply(codes, keep_holes=True))

    def labels(self, codes: Array) -> Array:
        return label(self.preparation, self.assigner, codes)


def label(preparation: Preparation, assigner: Assigner, codes: Array) -> Array:
    return assigner.probabilities(preparation.apply(codes, keep_holes=True)).argmax(axis=1)


def in_blocks(
    function: Callable[[Array], Array], codes: Array, width: int, workers: Workers, name: str = ""
) -> Array:
    """Apply a function to blocks of rows that have ``width`` numbers each on the way."""
    blocks, parts = list(row_blocks(len(codes), max(width, 16), LONG_BLOCK)), []
    progress = workers.progress if name else SERIAL.progress
    with progress.stage(name, "rows", len(codes)) as advance:
        for part in workers.map(function, [(codes[block],) for block in blocks]):
            parts.append(part)
            advance(len(part))
    return np.concatenate(parts)
