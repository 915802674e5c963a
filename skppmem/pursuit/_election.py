"""All that does not depend on the count that is asked for: prepare, propose and vote."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._reading.schema import Schema
from skppmem._sample.copies import distinct_rows
from skppmem._sample.rows import Rows
from skppmem._sample.sampling import even_draws, without_ties
from skppmem._sample.table import Table
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.pursuit._assign import Assigner, fit_assigner
from skppmem.pursuit._cloud import excess_tightness
from skppmem.pursuit._intake import Intake
from skppmem.pursuit._islands import find_islands, island_gaussians
from skppmem.pursuit._prepare import Preparation, are_principal_scores, prepare
from skppmem.pursuit._space import Space
from skppmem.pursuit._vote import Ballot, hold_vote, with_count
from skppmem.pursuit.columns.categories import widths_of

# Partitions are proposed on at most this many rows.
SAMPLE_ROWS = 2000

# A dip among d directions rules out one cloud if its significance is above 2.5 + log(d) / 2.
_DIP = 2.5

# Evidence against one cloud is 1 where it is just significant, and beyond doubt from this on.
CONVINCING = 1.5

# An embedding's leading components stand for it in the test of one cloud.
_LEADING = 8

_POLISHES = 3


class Outcome(NamedTuple):
    """The rule for one count, the proposer and the support of its partition, and the ballot."""

    assigner: Assigner
    proposer: str
    support: float
    ballot: Ballot


class Election(NamedTuple):
    """The parts are plain tuples, which can be stored."""

    preparation: tuple[Any, ...]
    sample: tuple[Array, Array]  # the codes of the sampled rows, and their weights
    space: tuple[Array, Array, Array]
    ballot: tuple[Array, ...]
    islands: list[Array]  # the codes of some rows of each
    relevance: Array  # of each column
    evidence: float  # against one cloud
    size: tuple[int, float]  # the table's distinct rows, and its samples

    def decide(self, n_clusters: int | None) -> Outcome:
        """Return the outcome for this count, or for the best supported one."""
        _check_count(n_clusters, *self.size)
        ballot, space = Ballot(*self.ballot), Space(*self.space)
        count = int(ballot.counts[ballot.best()]) if self.evidence >= 1 else 1
        # Islands are clusters only beside all those that the rest of the rows have.
        islands = self.islands if (n_clusters or np.inf) >= count + len(self.islands) else []
        count = count if n_clusters is None else n_clusters - len(islands)
        if count > len(space.X):
            raise ValueError(
                f"n_clusters={n_clusters} is more than the {len(space.X)} distinct rows that "
                f"clusters are proposed on, of which the limit is {SAMPLE_ROWS}. Ask for fewer."
            )
        labels, proposer, support = np.zeros(len(space.X), dtype=np.intp), "one cloud", self.doubt
        if count > 1:
            ballot = ballot if n_clusters is None else with_count(ballot, space, count)
            winner = ballot.best(ballot.counts == count)
            labels, proposer = ballot.partitions[winner].astype(np.intp), ballot.proposers[winner]
            if count == ballot.counts[ballot.best()]:
                for _ in range(_POLISHES):
                    labels = ballot.polished(labels, space.weights)
            support = ballot.support[winner]
        assigner = fit_assigner(space, labels)
        if islands:
            parts = list(map(Preparation(*self.preparation).apply, islands))
            assigner = assigner.with_clusters(island_gaussians(parts, 1 / SAMPLE_ROWS, space.blur))
        return Outcome(assigner, str(proposer), float(support), ballot)

    @property
    def doubt(self) -> float:
        """The support for one cluster: above that of every partition if the rows are one cloud."""
        best = float(Ballot(*self.ballot).support.max())
        strength = max(self.evidence, 0) ** 2
        return best / strength if strength >= 1 else 1 - (1 - best) * strength

    def unrelated(self, schema: Schema) -> list[int]:
        """Return the categories that were given no weight."""
        idle = schema.used[(self.relevance == 0) & self.relevance.any()]
        return [j for j in idle.tolist() if schema.reading(j).kind == "category"]

    def results(self, outcome: Outcome) -> tuple[dict[str, Array], Array]:
        """Return a row for each count, and the partition of the sample that it stands for."""
        ballot, sizes = outcome.ballot, np.unique(outcome.ballot.counts)
        best = [ballot.best(ballot.counts == size) for size in sizes]
        table = {
            "n_clusters": np.r_[1, sizes] + len(self.islands),
            "support": np.r_[self.doubt, ballot.support[best]],
            "proposer": np.r_[["one cloud"], ballot.proposers[best]],
        }
        return table, np.vstack([0 * ballot.partitions[:1], ballot.partitions[best]])


def _check_count(n_clusters: int | None, n_distinct: int, n_samples: float) -> None:
    if n_clusters and n_clusters > min(n_distinct, n_samples / 2):
        raise ValueError(
            f"n_clusters={n_clusters} needs a distinct row and two samples for each, but X has "
            f"{n_samples:g} samples, {n_distinct} of them distinct. Ask for fewer clusters."
        )


def elect(table: Table, intake: Intake, n_clusters: int | None, workers: Workers) -> Election:
    """Hold the election, unless the table is too short for the count that will be asked for."""
    _check_count(n_clusters, len(table.rows), table.rows.total)
    schema, rows = intake.coded, without_ties(table.observations)
    widths, embedded = widths_of(schema), intake.reduction is not None
    ordered = np.array([schema.readings.get(j, [""])[0] == "ordered" for j in schema.used.tolist()])
    drawn, weights = _draw(rows)
    sample = Rows(rows.X[drawn], weights)
    are_scores = not (embedded or widths.any()) and are_principal_scores(rows)
    preparation, X, blur, relevance = prepare(sample, widths, embedded, are_scores)
    islands: list[Array] = []
    if len(rows) > SAMPLE_ROWS:
        with workers.progress.stage("Seeking small groups", "rows", len(rows)) as advance:
            islands = find_islands(rows, drawn, preparation, blur, workers)
            advance(len(rows))
    if islands:
        mainland = ~np.isin(drawn, np.concatenate(islands))
        sample, X = sample.take(mainland), X[mainland]
    preparation = preparation._replace(origin=np.average(X, 0, sample.weights))
    space = _space(X - preparation.origin, sample.weights, blur)
    ballot, dip = hold_vote(space, workers)

    # Unrelated categories have gaps between all their levels, and yet no groups.
    evidence = relevance.any() * dip / (_DIP + np.log(space.leading.X.shape[1]) / 2)
    if len(widths) > 1 and relevance[(widths > 0) & ~ordered].any():
        evidence = max(evidence, CONVINCING)  # levels that go with other columns are groups
    if evidence < CONVINCING:
        graded, columns = (widths == 0) | (ordered & (relevance > 0)), preparation.columns
        tested = Rows(sample.X[:, columns[graded[columns]]], sample.weights)
        if preparation.on_sphere or are_scores:
            tested = Rows(space.project(space.axes[:, :_LEADING]).X, space.weights)
        evidence = max(evidence, excess_tightness(tested))
    return Election(
        tuple(preparation),
        (sample.X, sample.weights),
        (space.X, space.weights, space.blur),
        tuple(ballot),
        [rows.X[island] for island in islands],
        relevance,
        float(evidence),
        (len(table.rows), table.rows.total),
    )


def _draw(rows: Rows) -> tuple[Array, Array]:
    """Return the indices of a sample, and weights that count as at most `SAMPLE_ROWS` rows."""
    drawn, weights = np.arange(len(rows)), rows.weights
    if len(rows) > SAMPLE_ROWS:
        drawn, weights = np.unique(even_draws(rows.weights, SAMPLE_ROWS), return_counts=True)
        if len(drawn) < 2:  # one row has nearly all the weight
            drawn, weights = np.arange(SAMPLE_ROWS), rows.weights[:SAMPLE_ROWS]
    return drawn, weights * (min(rows.total, SAMPLE_ROWS) / weights.sum())


def _space(X: Array, weights: Array, blur: Array) -> Space:
    """Gather the rows that the preparation has made equal."""
    first, copies = distinct_rows(X.round(7))
    order = np.argsort(first)
    X, weights = X[first[order]], np.bincount(copies, weights)[order]
    return Space(X, weights, blur)
