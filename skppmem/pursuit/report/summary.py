"""The summary of the one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.storable import Storable
from skppmem._utils.summary import Summary, counted, wrapped
from skppmem._utils.typing import Array
from skppmem.encoding._report import decision_lines
from skppmem.explain._tally import Tally
from skppmem.pursuit.constraints.choice import ONE_CLOUD, Choice
from skppmem.pursuit.constraints.refits import Changes
from skppmem.pursuit.selection.consensus import Consensus
from skppmem.pursuit.selection.one_cluster import CONVINCING

# Below these, the support is called weak, and a rule is not worth stating as one.
_WEAK = 0.6
_GOOD_RULE = 0.7

# A rival is close if it has this share of the answer's support.
_CLOSE = 0.85

_MOST_LISTED = 20

EDITED = "merge or split"


@dataclass(frozen=True, eq=False)
class Verdict(Storable):
    """How the partition was chosen."""

    proposer: str
    support: float
    evidence: float  # against one cloud
    partitions: Array  # the best candidate of each count, on the sample
    weights: Array  # of the sample
    n_gradients: int = 0
    n_small_groups: int = 0
    rivals: tuple[tuple[int, float], ...] = ()  # the count and the support of each alternative

    @classmethod
    def of(
        cls, choice: Choice, consensus: Consensus, partitions: Array, rivals: list[int]
    ) -> Verdict:
        candidates, labels = consensus.candidates, choice.partition.labels
        return cls(
            choice.proposer,
            choice.support,
            consensus.evidence,
            partitions,
            consensus.weights,
            consensus.n_gradients,
            int(labels.max() + 1 - choice.partition.n_voted) if choice.partition.n_voted else 0,
            tuple((int(candidates.counts[i]), float(candidates.support[i])) for i in rivals),
        )

    @property
    def is_weak(self) -> bool:
        return self.evidence < CONVINCING or self.support < _WEAK

    @property
    def is_near_the_border(self) -> bool:
        return 1 / CONVINCING < self.evidence < CONVINCING


@dataclass(frozen=True, eq=False)
class Account(Storable):
    """What is told of each of the model's clusters, beyond the public attributes."""

    LEFT_OUT_OF = "the fit and its description"

    n_rows: Array
    weights: Array
    phrases: list[list[str]]
    grid: Tally | None = None
    changes: Changes | None = None

    def lines(self, model: Any) -> list[str]:
        return [*_clusters(model, self), *verdict_lines(model), *self.further_lines(model)]

    def further_lines(self, model: Any) -> list[str]:
        """Say what was decided about the rows, and what else might have been."""
        verdict, lines = model._verdict, [self.changes.line()] if self.changes else []
        if verdict.is_near_the_border:
            other = 1 if model.n_clusters_ > 1 else best_count_above_one(model)
            lines.append(
                f"The evidence is near the border: {counted(other, 'cluster')} would also be sound."
            )
        if verdict.rivals and verdict.rivals[0][1] >= _CLOSE * verdict.support:
            count, support = verdict.rivals[0]
            lines.append(
                f"A close rival has {count} other clusters, with support {support:.2f}; "
                "see alternatives()."
            )
        if verdict.n_gradients:
            shrunk = counted(verdict.n_gradients, "dominant smooth direction")
            lines.append(f"Shrunk before the vote: {shrunk}; n_gradients=0 shrinks none.")
        if model.n_separated_ > 1:
            lines.append(
                f"Plainly apart: {model.n_separated_} groups; "
                "min_separation=None lets the vote merge them."
            )
        if verdict.n_small_groups:
            found = counted(verdict.n_small_groups, "small group")
            lines.append(f"Found apart from the vote: {found}; min_cluster_size can dissolve such.")
        return lines

    def fitted(self, *forms: str) -> str:
        """Return the first form of a line that needs no wrapping, or else the last."""
        return next((line for line in forms if len(line) <= 100), forms[-1])

    def detail(self, name: str, phrases: list[str]) -> str:
        """Write a cluster's name and as many of its phrases as fit one line."""
        return self.fitted(*(f"   {name}: {', '.join(phrases[:size])}" for size in (3, 2, 1)))


def report(model: Any) -> Summary:
    encoding, account = model._predictor.encoding, model._account
    head = (
        f"{counted(model.n_clusters_, 'cluster')} of {account.n_rows.sum()} samples, in "
        f"{counted(model.n_components_, 'direction')} of {counted(model.n_features_in_, 'column')}"
    )
    lines = [head, *account.lines(model)]
    if model.n_clusters_ > 1:
        shares = model.feature_importances_
        telling = np.argsort(-shares.round(9), kind="stable")[: min(5, np.count_nonzero(shares))]
        listed = ", ".join(f"{encoding.schema.name(j)} {shares[j]:.0%}" for j in telling)
        lines.append(f"Variance between the clusters: {listed}")
    return Summary(
        wrapped([*lines, *decision_lines(encoding), *data_lines(model, account.LEFT_OUT_OF)])
    )


def _clusters(model: Any, account: Account) -> list[str]:
    if model.n_clusters_ == 1:
        return []
    lines, shares = [], account.weights / account.weights.sum()
    shown = np.sort(np.argsort(-shares, kind="stable")[:_MOST_LISTED])
    for g, number in zip(shown, model._predictor.public_numbers[shown], strict=True):
        rule = model.rules_[number]
        figures = f"precision {rule.precision:.2f}, recall {rule.recall:.2f}"
        lead = f"{number}: {counted(int(account.n_rows[g]), 'row')} ({percent(shares[g])})"
        if is_good(rule):
            line = f"{lead}  {rule.text}  [{figures}]"
            lines.append(
                account.fitted(
                    line, f"{lead}  {rule.text}  [{rule.precision:.2f}, {rule.recall:.2f}]"
                )
            )
        else:
            lines.append(f"{lead}  no short rule describes it well  [the best has {figures}]")
        lines.append(account.detail(model.cluster_names_[number], account.phrases[g]))
    if len(shown) < len(shares):
        rest = np.delete(account.n_rows, shown)
        lines.append(
            f"… and {len(rest)} more, of {rest.min()} to {rest.max()} rows; "
            "see cluster_names_ and rules_."
        )
    return [*lines, "Under each rule: the cluster's means and shares, and the table's in brackets."]


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 or share < 1e-6 else f"{100 * share:.1g}%"


def is_good(rule: Any) -> bool:
    return bool(min(rule.precision, rule.recall) >= _GOOD_RULE)


def best_count_above_one(model: Any) -> int:
    results = model.selection_results_
    return int(results["n_clusters"][1 + results["support"][1:].argmax()])


def verdict_lines(model: Any) -> list[str]:
    verdict = model._verdict
    is_cloud = verdict.evidence < 1
    if verdict.proposer == EDITED:
        return ["These clusters were merged or split on request."]
    if model.n_clusters_ == 1:
        best = best_count_above_one(model)
        cause = "The rows are no more clustered than one cloud" if is_cloud else "One was asked for"
        return [f"{cause}. The best count above one is {best}; see cut({best})."]
    if verdict.proposer == ONE_CLOUD:
        return ["The rows are one cloud, beside small groups that lie well apart."]
    line = f"Proposer: {verdict.proposer}, with support {verdict.support:.2f} of 1."
    if model.clusterer_.n_clusters_ < model.n_clusters_:
        line += " Some clusters are not modes of the view."
    if not verdict.is_weak:
        return [line]
    cause = f"the rows are {'no' if is_cloud else 'hardly'} more clustered than one cloud"
    cause = cause if verdict.evidence < CONVINCING else "the proposers disagree"
    return [line, f"The support is weak: {cause}. See selection_results_."]
