"""The summary of the one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skppmem._base import data_lines
from skppmem._utils.numerics import descending_order
from skppmem._utils.storable import Storable
from skppmem._utils.summary import LINE_WIDTH, Summary, counted, percent, wrapped
from skppmem.encoding._report import decision_lines
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.selection.choice import EDITED, ONE_CLUSTER
from skppmem.pursuit.selection.latent_classes import LATENT_CLASSES
from skppmem.pursuit.selection.one_cluster import CONVINCING
from skppmem.pursuit.selection.summary import SelectionSummary

# A rule is worth stating as one if its precision and its recall both reach this.
_GOOD_RULE = 0.7

# A rival is close if it has this share of the answer's support.
_CLOSE_SUPPORT_SHARE = 0.85

# So many clusters are listed, and so many columns as the most telling.
_MOST_CLUSTERS = 20
_MOST_COLUMNS = 5


@dataclass(frozen=True)
class SummaryWriter(Storable):
    """Writes the summary of a fitted estimator. A fit from an earlier release has its own."""

    # What the outliers were left out of.
    LEFT_OUT_OF = "the fit and its description"

    def write(self, model: Any) -> Summary:
        result: FitResult = model._result
        clusters = counted(model.n_clusters_, "cluster")
        directions = counted(model.n_components_, "direction")
        columns = counted(model.n_features_in_, "column")
        lines = [
            f"{clusters} of {result.row_counts.sum()} samples, in {directions} of {columns}",
            *self.result_lines(model),
            *_name_lines(result),
            *(f"Caution: {caution}" for caution in result.cautions),
            *_importance_lines(model),
            *decision_lines(result.predictor.encoding),
            *data_lines(model, self.LEFT_OUT_OF),
        ]
        return Summary(wrapped(lines))

    def result_lines(self, model: Any) -> list[str]:
        return [*self._cluster_lines(model), *support_lines(model), *_decision_lines(model)]

    def _cluster_lines(self, model: Any) -> list[str]:
        if model.n_clusters_ == 1:
            return []
        result: FitResult = model._result
        shown = np.sort(descending_order(result.proportions)[:_MOST_CLUSTERS])
        lines = []
        for cluster, number in zip(shown, result.predictor.public_numbers[shown], strict=True):
            size = counted(int(result.row_counts[cluster]), "row")
            lead = f"{number}: {size} ({self.share(result.proportions[cluster])})"
            phrases = result.description.phrases[cluster]
            lines.append(self._rule_line(lead, model.rules_[number]))
            lines.append(self.profile_line(model.cluster_names_[number], phrases))
        rest = np.delete(result.row_counts, shown)
        if len(rest):
            lines.append(
                f"… and {len(rest)} more, of {rest.min()} to {rest.max()} rows; "
                "see cluster_names_ and rules_."
            )
        lines.append(
            "Under each rule: the cluster's means and shares, and the table's in brackets."
        )
        return lines

    def _rule_line(self, lead: str, rule: Any) -> str:
        figures = f"precision {rule.precision:.2f}, recall {rule.recall:.2f}"
        if not is_good_rule(rule):
            return f"{lead}  no short rule describes it well  [the best has {figures}]"
        short_figures = f"{rule.precision:.2f}, {rule.recall:.2f}"
        forms = [f"{lead}  {rule.text}  [{each}]" for each in (figures, short_figures)]
        return self.choose_form(forms)

    def share(self, proportion: float) -> str:
        return percent(proportion)

    def profile_line(self, name: str, phrases: list[str]) -> str:
        """Write a cluster's name and as many of its phrases as fit one line."""
        return self.choose_form([f"   {name}: {', '.join(phrases[:n])}" for n in (3, 2, 1)])

    def choose_form(self, forms: list[str]) -> str:
        """Return the first form of a line that needs no wrapping, or else the last."""
        return next((line for line in forms if len(line) <= LINE_WIDTH), forms[-1])


def support_lines(model: Any) -> list[str]:
    """Say where the clusters come from, and how well they are supported."""
    selection: SelectionSummary = model._result.selection
    if selection.proposer == EDITED:
        return ["These clusters were merged or split on request."]
    if model.n_clusters_ == 1:
        best = selection.best_count_above_one
        cause = "The rows are no more clustered than one cloud"
        if selection.has_groups and selection.proposer == ONE_CLUSTER:
            cause = "One was asked for"
        elif selection.has_groups:
            cause = "The settings, the known labels or the last fit leave one"
        return [f"{cause}. The best count above one is {best}; see cut({best})."]
    if selection.proposer == ONE_CLUSTER:
        return ["The rows are one cloud, beside small groups that lie well apart."]

    line = f"Proposer: {selection.proposer}, with support {selection.support:.2f} of 1."
    if model.clusterer_.n_clusters_ < model.n_clusters_:
        line += " Some clusters are not modes of the view."
    if not selection.is_weak:
        return [line]
    if not selection.has_groups:
        cause = "the rows are no more clustered than one cloud"
    elif selection.evidence_of_groups < CONVINCING:
        cause = "the rows are hardly more clustered than one cloud"
    elif selection.proposer == LATENT_CLASSES:
        cause = "the classes overlap, or the table has another count"
    elif selection.is_of_sole_voter:
        cause = "many links between neighbours cross from one cluster to another"
    elif selection.sole_voter is not None:
        cause = f"the table by itself has {selection.best_count_above_one} other clusters"
    else:
        cause = "the proposers disagree"
    return [line, f"The support is weak: {cause}. See selection_results_."]


def _decision_lines(model: Any) -> list[str]:
    """Say what was decided about the rows, and what else might have been."""
    result: FitResult = model._result
    selection = result.selection
    lines = [] if result.changes is None else [result.changes.line()]
    if selection.is_near_the_border:
        other = counted(count_across_the_border(model), "cluster")
        lines.append(f"The evidence is near the border: {other} would also be sound.")
    if selection.rivals:
        count, support = selection.rivals[0]
        if support >= _CLOSE_SUPPORT_SHARE * selection.support:
            lines.append(
                f"A close rival has {count} other clusters, with support {support:.2f}; "
                "see alternatives()."
            )
    if model.latent_classes_:
        lines.append(
            "The columns are items, so these are latent classes; latent_classes=False leaves them "
            "to the vote."
        )
    if selection.n_gradients:
        shrunk = counted(selection.n_gradients, "dominant smooth direction")
        lines.append(f"Shrunk before the vote: {shrunk}; n_gradients=0 shrinks none.")
    if selection.n_separated > 1:
        lines.append(
            f"Plainly apart: {selection.n_separated} groups; "
            "min_separation=None lets the vote merge them."
        )
    if selection.n_small_groups:
        groups = counted(selection.n_small_groups, "small group")
        lines.append(f"Found apart from the vote: {groups}; min_cluster_size can dissolve such.")
    return lines


def _name_lines(result: FitResult) -> list[str]:
    """List the names that the user gave, since not every cluster has lines of its own."""
    given = sorted(result.user_names.given.items())
    listed = "; ".join(f"{number}: {name}" for number, name in given)
    return [f"Named by rename: {listed}"] if given else []


def _importance_lines(model: Any) -> list[str]:
    if model.n_clusters_ == 1:
        return []
    importances = model.feature_importances_
    n_shown = min(_MOST_COLUMNS, np.count_nonzero(importances))
    columns = descending_order(importances.round(9))[:n_shown]
    listed = ", ".join(f"{model._result.schema.name(j)} {importances[j]:.0%}" for j in columns)
    return [f"Variance between the clusters: {listed}"]


def count_across_the_border(model: Any) -> int:
    """Return the count that a fit would have if the test for one cluster had gone the other way."""
    return 1 if model.n_clusters_ > 1 else int(model._result.selection.best_count_above_one)


def is_good_rule(rule: Any) -> bool:
    return bool(min(rule.precision, rule.recall) >= _GOOD_RULE)
