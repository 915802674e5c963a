"""The vote: the partition wins that agrees best with all the others, weighted by their merit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from skppmem._sample.partitions import adjusted_rand_indices, indicators
from skppmem._utils.parallel import Workers
from skppmem._utils.storable import Storable
from skppmem._utils.typing import Array
from skppmem.pursuit.candidates import PROPOSERS, Proposal
from skppmem.pursuit.candidates.scale_steps import Steps
from skppmem.pursuit.selection.gaps import kept_apart
from skppmem.pursuit.selection.scores import SCORES, likelihood, neighbours_kept
from skppmem.pursuit.space.gaussians import smoothed
from skppmem.pursuit.space.recount import recounted
from skppmem.pursuit.space.space import Space

# A partition's weight is exp(this × the sum of its standardised scores) / its count.
_SHARPNESS = 1.5

# Modes of full evidence weigh this many times as much as all the other partitions together. Ties
# make dips of their own and hide others, so that falls to nothing as they hide this share of the
# variance.
_MODES = 2.0
_MOST_TIED = 0.3

# Partitions with less of the weight than this are not asked.
_NEGLIGIBLE = 1e-3

# The proposer of the groups that lie plainly apart, left undivided.
GAPS = "gaps"


@dataclass(frozen=True, eq=False)
class Candidates(Storable):
    """The candidates (N, m), and for each its proposer, its weight and its support."""

    partitions: Array
    proposers: Array
    weights: Array
    support: Array
    counts: Array  # of clusters, of which the sample may lack some

    @classmethod
    def of(
        cls,
        partitions: Sequence[Array],
        proposers: Sequence[str],
        weights: Array,
        row_weights: Array,
    ) -> Candidates:
        """Count the vote, in which the partitions have these ``weights`` (N,)."""
        uncounted = cls(
            partitions=np.array(partitions, dtype=np.int16),
            proposers=np.array(proposers),
            weights=weights,
            support=np.zeros(len(partitions)),
            counts=np.array([labels.max() + 1 for labels in partitions]),
        )
        return replace(uncounted, support=uncounted.support_for(partitions, row_weights))

    @property
    def asked(self) -> Array:
        return self.weights > min(_NEGLIGIBLE, self.weights.max() / 2)

    def best(self, among: Array | bool = True) -> int:
        """Return the first of the best supported candidates in a mask."""
        return int(np.where(among, self.support.round(9), -np.inf).argmax())

    def support_for(self, partitions: Sequence[Array], row_weights: Array) -> Array:
        """Return the weighted mean of each partition's adjusted Rand index with the candidates."""
        found = adjusted_rand_indices(partitions, list(self.partitions[self.asked]), row_weights)
        return found @ self.weights[self.asked] / self.weights[self.asked].sum()

    def with_added(
        self, partitions: Sequence[Array], proposers: Sequence[str], row_weights: Array
    ) -> Candidates:
        """Add candidates that get no say themselves."""
        if not len(partitions):
            return self
        return Candidates(
            partitions=np.vstack([self.partitions, np.array(partitions, dtype=np.int16)]),
            proposers=np.r_[self.proposers, proposers],
            weights=np.r_[self.weights, np.zeros(len(partitions))],
            support=np.r_[self.support, self.support_for(partitions, row_weights)],
            counts=np.r_[self.counts, [labels.max() + 1 for labels in partitions]],
        )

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


def hold_vote(
    space: Space, groups: Array, steps: Steps, workers: Workers
) -> tuple[Candidates, float]:
    """Gather and weigh the proposals. Also return the significance of the clearest dip.

    No partition that has a say merges any of the separated ``groups`` (m,).
    """
    names, proposals = _gather(space, steps, workers)
    significance = max(each.significance for each in proposals)
    mended = [each._replace(labels=kept_apart(space, each.labels, groups)) for each in proposals]
    partitions = [each.labels for each in mended]
    weights = _weigh(space, mended)
    if not groups.any():
        return Candidates.of(partitions, names, weights, space.weights), significance

    # A partition that divides the groups without a better BIC gives its weight to them.
    is_better = have_better_bic(space, partitions, groups)
    weight_of_groups = weights[~is_better].sum()
    weights = np.r_[weight_of_groups, np.where(is_better, weights, 0)]
    candidates = Candidates.of([groups, *partitions], [GAPS, *names], weights, space.weights)

    # The user may still ask for fewer clusters than there are groups.
    fewer = [i for i, each in enumerate(proposals) if each.labels.max() < groups.max()]
    coarse = [proposals[i].labels for i in fewer]
    return candidates.with_added(coarse, [names[i] for i in fewer], space.weights), significance


def have_better_bic(space: Space, partitions: Sequence[Array], groups: Array) -> Array:
    """Mask (N,) the partitions that Gaussians fit better than they fit the ``groups`` (m,)."""
    scores = np.array([likelihood(space, labels) for labels in partitions])
    return scores > likelihood(space, groups) + 1e-6


def _gather(space: Space, steps: Steps, workers: Workers) -> tuple[list[str], list[Proposal]]:
    """Return all the proposals of two or more clusters, and the proposer of each."""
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
    return names, proposals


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
        total = _MODES * evidence.sum() * max(1 - space.tied / _MOST_TIED, 0)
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
    for others in (candidates.counts > count, candidates.counts < count):
        if others.any():
            source = candidates.best(others)
            labels = candidates.partitions[source].astype(np.intp)
            labels = recounted(space.X, space.weights, labels, count)
            added.append((candidates.proposers[source], labels))
    added = [(name, labels) for name, labels in added if labels.max() + 1 == count]
    names, partitions = zip(*added, strict=True)
    return candidates.with_added(partitions, names, space.weights)
