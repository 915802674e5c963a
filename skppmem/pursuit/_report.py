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
from skppmem.pursuit._choice import ONE_CLOUD
from skppmem.pursuit._null_test import CONVINCING

# Below these, the support is called weak, and a rule is not worth stating as one.
_WEAK = 0.6
_GOOD_RULE = 0.7


@dataclass(frozen=True, eq=False)
class Verdict(Storable):
    """How the partition was chosen."""

    proposer: str
    support: float
    evidence: float  # against one cloud
    partitions: Array  # the best candidate of each count, on the sample
    weights: Array  # of the sample

    @property
    def is_weak(self) -> bool:
        return self.evidence < CONVINCING or self.support < _WEAK


@dataclass(frozen=True, eq=False)
class Account(Storable):
    """What is told of each cluster, beyond the public attributes."""

    LEFT_OUT_OF = "the fit and its description"

    n_rows: Array
    weights: Array
    phrases: list[list[str]]

    def lines(self, model: Any) -> list[str]:
        return _clusters(model, self) + _verdict(model, model._verdict)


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
    lines, counts, weights = [], account.n_rows, account.weights
    for g, (rule, phrases) in enumerate(zip(model.rules_, account.phrases, strict=True)):
        figures = f"precision {rule.precision:.2f}, recall {rule.recall:.2f}"
        lead = f"{g}: {counted(int(counts[g]), 'row')} ({weights[g] / weights.sum():.0%})"
        if min(rule.precision, rule.recall) >= _GOOD_RULE:
            lines.append(f"{lead}  {rule.text}  [{figures}]")
        else:
            lines.append(f"{lead}  no short rule describes it well  [the best has {figures}]")
        lines.append(f"   {', '.join(phrases)}")
    return [*lines, "Under each rule: the cluster's means and shares, and the table's in brackets."]


def _verdict(model: Any, verdict: Verdict) -> list[str]:
    results, is_cloud = model.selection_results_, verdict.evidence < 1
    if model.n_clusters_ == 1:
        several = np.where(results["n_clusters"] > 1, results["support"], -np.inf)
        best = results["n_clusters"][several.argmax()]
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
