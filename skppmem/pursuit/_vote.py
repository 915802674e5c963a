"""The vote: the partition wins that agrees best with all the others, weighted by their merit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from skppmem._sample.partitions import agreements, cluster_sums, indicators, renumbered
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.pursuit._mixtures import smoothed
from skppmem.pursuit._scores import SCORES, neighbours_kept
from skppmem.pursuit._space import Space
from skppmem.pursuit._steps import Steps
from skppmem.pursuit.candidates import PROPOSERS, Proposal

# A partition's weight is exp(this × the sum of its standardised scores) / its count.
_SHARPNESS = 1.5

# Modes of full evidence weigh this many times as much as all the other partitions together. Ties
# make dips of their own and hide others, so that falls by the factor e with this hidden share.
_MODES = 2.0
_TIES = 0.12

# Partitions with less of the weight than this are not asked.
_NEGLIGIBLE = 1e-3


FINE = "fine communities"


@dataclass(frozen=True, eq=False)
class Candidates(Storable):
    """The candidates (N, m), and for each its proposer, its weight and its support."""

    partitions: Array
    proposers: Array
    weights: Array
    support: Array
    counts: Array  # of clusters, of which the sample may lack some

    @property
    def asked(self) -> Array:
        return self.weights > min(_NEGLIGIBLE, self.weights.max() / 2)

    def best(self, among: Array | bool = True) -> int:
        """Return the first of the best supported candidates in a mask."""
        return int(np.where(among, self.support.round(9), -np.inf).argmax())

    def support_for(self, partitions: Sequence[Array], row_weights: Array) -> Array:
        """Return the weighted mean of each partition's adjusted Rand index with the candidates."""
        found = agreements(partitions, list(self.partitions[self.asked]), row_weights)
        return found @ self.weights[self.asked] / self.weights[self.asked].sum()

    def with_added(
        self,
        partitions: Sequence[Array],
        proposers: Sequence[str],
        row_weights: Array,
        counts: Sequence[int],
    ) -> Candidates:
        """Add candidates that get no say themselves."""
        return Candidates(
            np.vstack([self.partitions, np.array(partitions, dtype=np.int16)]),
            np.r_[self.proposers, proposers],
            np.r_[self.weights, np.zeros(len(proposers))],
            np.r_[self.support, self.support_for(partitions, row_weights)],
            np.r_[self.counts, counts],
        )

    def led_by(self, leader: int, support: float, row_weights: Array) -> Candidates:
        """Give one candidate all the weight, and this ``support``."""
        is_leader = np.arange(len(self.weights)) == leader
        led = replace(self, weights=1.0 * is_leader)
        agreement = led.support_for(list(self.partitions), row_weights)
        return replace(led, support=support * np.where(is_leader, 1, agreement.clip(max=0.999)))

    def polished(self, labels: Array, row_weights: Array) -> Array:
        """Move each row of a partition to the cluster in which it raises the support most."""
        shares = row_weights / row_weights.sum()
        members, gains = indicators(labels, shares), 0
        sizes = members.sum(axis=1)
        for other, weight in zip(
            self.partitions[self.asked], self.weights[self.asked], strict=True
        ):
            joint = members @ indicators(other).T
            own, theirs = sizes @ sizes, (joint.sum(axis=0) ** 2).sum()
            scale = max((own + theirs) / 2 - own * theirs, 1e-12)
            index = ((joint**2).sum() - own * theirs) / scale
            slopes = joint - sizes[:, None] * (theirs + index * (0.5 - theirs))
            gains += (weight / scale * slopes)[:, other]
        moved = np.argmax(np.round(gains, 12), axis=0)
        return moved if len(np.unique(moved)) == len(sizes) else labels


def hold_vote(space: Space, steps: Steps, workers: Workers) -> tuple[Candidates, float]:
    """Gather and weigh the proposals. Also return the significance of the clearest dip."""
    if not workers.remote:
        _ = space.graph, space.leading, space.centroid_partitions  # once, for all the threads
    names: list[str] = []
    proposals: list[Proposal] = []
    with workers.progress.stage("Proposing partitions", "proposers", len(PROPOSERS)) as advance:
        found = workers.map(_propose, [(name, space) for name in PROPOSERS], len(space.X) < 500)
        for name, own in zip(PROPOSERS, found, strict=True):
            if name == "modes":
                own = [each._replace(labels=steps.merged(each.labels)) for each in own]
            several = [each for each in own if each.labels.any()]
            names += [name] * len(several)
            proposals += several
            advance(1)
    partitions, weights = [each.labels for each in proposals], _weigh(space, proposals)
    counts = np.array([labels.max() + 1 for labels in partitions])
    candidates = Candidates(
        np.array(partitions, dtype=np.int16), np.array(names), weights, weights, counts
    )
    candidates = replace(candidates, support=candidates.support_for(partitions, space.weights))
    return candidates, max(each.significance for each in proposals)


def _propose(name: str, space: Space) -> list[Proposal]:
    return PROPOSERS[name](space)


def _weigh(space: Space, proposals: Sequence[Proposal]) -> Array:
    scored = np.array([each.evidence is None for each in proposals])
    partitions = [each.labels for each in proposals]
    scores = np.array([[score(space, each) for score in SCORES.values()] for each in partitions])
    merits = ((scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-6)).sum(axis=1)
    merits = _SHARPNESS * merits - np.log([labels.max() + 1 for labels in partitions])
    weights = np.zeros(len(proposals))
    weights[scored] = softmax(merits[scored])
    if not scored.all():
        # A ripple can pass for a dip, but unlike a real gap it parts rows from their neighbours.
        modes = [each for each in proposals if each.evidence is not None]
        evidence = np.array([each.evidence for each in modes], dtype=float)
        shares = evidence / [(1.01 - neighbours_kept(space, each.labels)) ** 2 for each in modes]
        total = _MODES * evidence.sum() * np.exp(-space.tied / _TIES)
        weights[~scored] = total * shares / max(shares.sum(), 1e-300)
    return weights / weights.sum()


def with_count(candidates: Candidates, space: Space, count: int) -> Candidates:
    """Add candidates of exactly this count if no proposer tried it. They get no say themselves."""
    if count in space.counts and count in candidates.counts:
        return candidates
    if count > len(space.X):
        raise ValueError(
            f"n_clusters={count} is more than the {len(space.X)} distinct rows that clusters are "
            "proposed on. Ask for fewer."
        )
    (plain,) = space.k_means([count])
    added = [("k-means", plain), ("equal Gaussians", smoothed(space, plain))]
    if (finer := candidates.partitions.max(axis=1) >= count).any():
        source = candidates.best(finer)
        added.append((candidates.proposers[source], _merged(candidates, space, source, count)))
    names, partitions = zip(*(each for each in added if each[1].max() + 1 == count), strict=True)
    return candidates.with_added(partitions, names, space.weights, [count] * len(names))


def _merged(candidates: Candidates, space: Space, source: int, count: int) -> Array:
    """Merge the clusters of one candidate that the others most often put together."""
    labels = candidates.partitions[source].astype(np.intp)
    members = indicators(labels, space.weights)
    together = np.zeros((len(members), len(members)))
    for other, weight in zip(candidates.partitions, candidates.weights, strict=True):
        shared = cluster_sums(indicators(other).T, space.weights, labels)
        together += (weight + _NEGLIGIBLE) * shared @ shared.T
    groups, sizes = np.arange(len(members)), members.sum(axis=1)
    np.fill_diagonal(together, -np.inf)
    for _ in range(len(members) - count):
        affinity = (together / np.outer(sizes, sizes)).round(12)
        kept, merged = divmod(int(affinity.argmax()), len(affinity))
        together[kept] = together[:, kept] = together[kept] + together[merged]
        together[merged] = together[:, merged] = -np.inf
        groups[groups == merged], sizes[kept] = kept, sizes[kept] + sizes[merged]
    return renumbered(groups[labels])
