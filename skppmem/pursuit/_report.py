"""The summary of the one call."""

from __future__ import annotations

import textwrap
from typing import Any, NamedTuple

import numpy as np

from skppmem._reading.schema import Schema
from skppmem._utils.summary import Summary, counted, table
from skppmem._utils.typing import Array
from skppmem._utils.validation import enumeration
from skppmem.pursuit._election import CONVINCING

_WIDTH = 100
_NAMES_SHOWN = 8

# Below these, the support is called weak, and a rule is not worth stating as one.
_WEAK = 0.6
_GOOD_RULE = 0.7


class Account(NamedTuple):
    """What a summary and the plots tell, beyond the public attributes."""

    proposer: str
    support: float
    evidence: float  # against one cloud
    sizes: Array  # the clusters' numbers of rows, and their weights: shape (2, k)
    phrases: list[list[str]]
    unrelated: list[int]  # the categories that were given no weight
    partitions: Array  # the best candidate of each count, on the sample
    weights: Array  # of the sample


def report(model: Any, schema: Schema, account: Account | None, notes: list[str]) -> Summary:
    n_rows = len(model.labels_) if account is None else int(account.sizes[0].sum())
    lines = [
        f"{counted(model.n_clusters_, 'cluster')} of {n_rows} samples, in "
        f"{counted(model.n_components_, 'direction')} of {counted(schema.n_columns, 'column')}"
    ]
    if account is None:
        sizes = np.bincount(model.labels_, minlength=model.n_clusters_)
        lines += table(["cluster", "size"], [[str(g), str(size)] for g, size in enumerate(sizes)])
        lines.append("Stored by release 0.2.0. A new fit also has profiles, rules and support.")
    else:
        lines += _clusters(model, account) + _verdict(model, account)
    if model.n_clusters_ > 1:
        shares = model.feature_importances_
        telling = np.argsort(-shares.round(9), kind="stable")[: min(5, np.count_nonzero(shares))]
        listed = ", ".join(f"{schema.name(j)} {shares[j]:.0%}" for j in telling)
        lines.append(f"Variance between the clusters: {listed}")
    lines += _columns(model, schema, account) + notes
    return Summary("\n".join(part for line in lines for part in _wrapped(line)))


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, _WIDTH, subsequent_indent="     ", break_on_hyphens=False)


def _clusters(model: Any, account: Account) -> list[str]:
    if model.n_clusters_ == 1:
        return []
    lines, (counts, weights) = [], account.sizes
    for g, (rule, phrases) in enumerate(zip(model.rules_, account.phrases, strict=True)):
        figures = f"precision {rule.precision:.2f}, recall {rule.recall:.2f}"
        lead = f"{g}: {counted(int(counts[g]), 'row')} ({weights[g] / weights.sum():.0%})"
        if min(rule.precision, rule.recall) >= _GOOD_RULE:
            lines.append(f"{lead}  {rule.text}  [{figures}]")
        else:
            lines.append(f"{lead}  no short rule describes it well  [the best has {figures}]")
        lines.append(f"   {', '.join(phrases)}")
    return [*lines, "Under each rule: the cluster's means and shares, and the table's in brackets."]


def _verdict(model: Any, account: Account) -> list[str]:
    results, is_cloud = model.selection_results_, account.evidence < 1
    if model.n_clusters_ == 1:
        several = np.where(results["n_clusters"] > 1, results["support"], -np.inf)
        best = results["n_clusters"][several.argmax()]
        cause = "The rows are no more clustered than one cloud" if is_cloud else "One was asked for"
        return [f"{cause}. The best count above one is {best}; see cut({best})."]
    if account.proposer == "one cloud":
        return ["The rows are one cloud, beside small groups that lie well apart."]
    line = f"Proposer: {account.proposer}, with support {account.support:.2f} of 1."
    if model.clusterer_.n_clusters_ < model.n_clusters_:
        line += " Some clusters are not modes of the view."
    if not has_weak_support(account):
        return [line]
    cause = f"the rows are {'no' if is_cloud else 'hardly'} more clustered than one cloud"
    cause = cause if account.evidence < CONVINCING else "the proposers disagree"
    return [line, f"The support is weak: {cause}. See selection_results_."]


def has_weak_support(account: Account) -> bool:
    return account.evidence < CONVINCING or account.support < _WEAK


def _columns(model: Any, schema: Schema, account: Account | None) -> list[str]:
    def names(columns: Any) -> str:
        more = f" and {len(columns) - _NAMES_SHOWN} more" * (len(columns) > _NAMES_SHOWN)
        return ", ".join(str(schema.name(j)) for j in columns[:_NAMES_SHOWN]) + more

    kinds = model.column_kinds_
    reasons: dict[str, list[int]] = {}
    plurals = {"number": "numbers", "category": "categories", "date": "dates"}
    read = [
        f"as {plural}: {names(own)}"
        for kind, plural in plurals.items()
        if len(own := np.flatnonzero(kinds == kind))
    ]
    lines = [f"Read {'; '.join(read)}"]
    for j in np.flatnonzero(kinds == "ignored").tolist():
        reasons.setdefault(schema.reading(j).reason or "empty", []).append(j)
    if reasons:
        listed = "; ".join(f"{names(own)} ({reason})" for reason, own in reasons.items())
        lines.append(f"Ignored: {listed}")
    if account is not None and account.unrelated:
        lines.append(
            f"Unrelated to the other columns, so given no weight: {names(account.unrelated)}"
        )
    if skewed := [schema.name(j) for j in model.transformed_]:
        lines.append(f"Transformed for skewness: {enumeration('column', skewed, _NAMES_SHOWN)}")
    return lines
