"""What a fit says of any rows: their clusters, their density, and their place in the view."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skppmem._utils.parallel import SERIAL, Workers
from skppmem._utils.storable import Storable
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import Encoding
from skppmem.encoding.columns.table import ParsedTable
from skppmem.pursuit.model.edits import Model
from skppmem.pursuit.model.view import View

# A missing value is filled in at the mode, where the log density is 1/2 above its mean. So that
# much is taken off. A text or a sparse row without any known word is less typical than that.
_PENALTY_OF_MISSING_VALUE = 0.5
_PENALTY_OF_MISSING_COMPONENT = 2.0

# What a row loses of its log density if a column contradicts the one that it restates.
_PENALTY_OF_CONTRADICTION = -np.log(1e-12)


@dataclass(frozen=True, eq=False)
class Predictor(Storable):
    """The fitted parts that new rows need. They hold no training rows.

    The model's clusters are 0, 1, …, and the user sees those numbers too, except after a refit.
    Then ``numbers`` has the user's number of each, and ``n_given`` how many were given out before.
    """

    encoding: Encoding
    model: Model
    view: View
    numbers: Array | None = field(default=None, kw_only=True)
    n_given: int = field(default=0, kw_only=True)

    @property
    def public_numbers(self) -> Array:
        return np.arange(self.model.n_clusters) if self.numbers is None else self.numbers

    @property
    def n_numbers(self) -> int:
        """How many numbers have ever been given out."""
        return max(self.n_given, int(self.public_numbers.max()) + 1)

    def to_public(self, labels: Array) -> Array:
        """Turn the model's labels into the user's."""
        return labels if self.numbers is None else self.numbers[labels]

    def from_public(self, labels: Array) -> Array:
        """Turn the user's labels into the model's."""
        return np.searchsorted(self.public_numbers, labels)

    # The estimator's methods. X is a container whose columns match, or a part of one.

    def predict(self, X: Any, workers: Workers = SERIAL, is_part: bool = False) -> Array:
        return self.to_public(self._read_and_apply(self.labels, X, workers, is_part))

    def predict_proba(self, X: Any, workers: Workers = SERIAL, is_part: bool = False) -> Array:
        probabilities = self._read_and_apply(self.probabilities, X, workers, is_part)
        if self.numbers is None:
            return probabilities
        by_number = np.zeros((len(probabilities), self.n_numbers))
        by_number[:, self.numbers] = probabilities
        return by_number

    def score_samples(self, X: Any, workers: Workers = SERIAL, is_part: bool = False) -> Array:
        return self._read_and_apply(self.log_density, X, workers, is_part)

    def transform(self, X: Any, workers: Workers = SERIAL, is_part: bool = False) -> Array:
        return self._read_and_apply(self.embed, X, workers, is_part)

    def _read_and_apply(
        self, function: Callable[[ParsedTable], Array], X: Any, workers: Workers, is_part: bool
    ) -> Array:
        with single_thread():
            table = self.encoding.read(X, is_part)
            return self.encoding.map_blocks(function, table, workers)

    # The same for a block of parsed rows, in the model's numbers.

    def labels(self, table: ParsedTable) -> Array:
        return self.model.labels(self.encode_for_model(table))

    def probabilities(self, table: ParsedTable) -> Array:
        return self.model.probabilities(self.encode_for_model(table))

    def encode_for_model(self, table: ParsedTable) -> Array:
        return self.encoding.encode(table, impute=not self.model.takes_missing)

    def log_density(self, table: ParsedTable) -> Array:
        """A missing value counts as a typical one, so that rows can be compared."""
        log_density = self.model.log_density(self.encoding.encode(table))
        log_density -= self._penalties_of_missing(table)
        for redundancy in self.encoding.decisions.redundancies:
            log_density[redundancy.is_broken(table)] -= _PENALTY_OF_CONTRADICTION
        return log_density

    def _penalties_of_missing(self, table: ParsedTable) -> Array:
        feature_map = self.encoding.feature_map
        is_missing = np.isnan(feature_map.variables(table))
        is_component = feature_map.variable_kinds == "component"
        penalties = np.where(is_component, _PENALTY_OF_MISSING_COMPONENT, _PENALTY_OF_MISSING_VALUE)
        # Where the variables were reduced to fewer columns, each stands for only part of one.
        columns_per_variable = min(len(self.encoding.columns) / len(penalties), 1)
        return is_missing @ (penalties * columns_per_variable)

    def standardized_residuals(self, table: ParsedTable) -> Array:
        """Return each row's offset (n, d) from the mean of its likeliest Gaussian, whitened."""
        X = self.encoding.encode_all(table)
        return self.model.whitened(X - self.model.likeliest_means(X))

    def embed(self, table: ParsedTable) -> Array:
        return self.view.embed(self.encoding.feature_map.features(table))
