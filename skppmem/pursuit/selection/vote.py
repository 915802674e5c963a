"""The vote: the proposers' partitions become candidates, each with a weight for its merit."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import softmax

from skppmem._sample.partitions import count_clusters
from skppmem._sample.rows import Rows
from skppmem._utils.numerics import TINY
from skppmem._utils.parallel import Workers
from skppmem._utils.typing import Array
from skppmem.encoding._encoding import EncodedColumns
from skppmem.pursuit.candidates import PROPOSERS
from skppmem.pursuit.candidates.proposal import Proposal
from skppmem.pursuit.candidates.scale_steps import merge_steps
from skppmem.pursuit.selection.gaps import kept_apart
from skppmem.pursuit.selection.scores import SCORES, likelihood, neighbours_kept
from skppmem.pursuit.selection.support import Candidates
from skppmem.pursuit.space.space import Space

# A partition's weight is exp(this × the sum of its standardised scores) / its count.
_SHARPNESS = 1.5

# A score that varies by less than this among the partitions tells none apart.
_LEAST_SCORE_DEVIATION = 1e-6

# Modes that are certain weigh this many times as much as all the other partitions together. Ties
# make dips of their own and hide others, so that falls to nothing as they hide this share of the
# variance.
_WEIGHT_OF_MODES = 2.0
_MOST_QUANTIZATION = 0.3

# Among the modes, a weight goes as one over the square of the share of neighbours that are parted.
# This much is added to that share, which may be 0.
_LEAST_PARTED = 0.01

# A gain in log-likelihood per row below this is rounding error.
_LEAST_GAIN = 1e-6

# On fewer rows than this, the proposers are too quick to gain from several workers.
_FEWEST_ROWS_IN_PARALLEL = 500

# The proposer of the groups that lie plainly apart, left undivided.
GAPS = "gaps"


def gather_proposals(
    space: Space, rows: Rows, columns: EncodedColumns, workers: Workers
) -> tuple[list[str], list[Proposal]]:
    """Return the proposer of each proposal of two or more clusters, and those proposals.

    ``rows`` are those of the space, in their encoded ``columns``.
    """
    if not workers.remote:
        _ = space.graph, space.leading, space.k_means_partitions  # once, for all the threads
    tasks = [(name, space) for name in PROPOSERS]
    proposers = []
    proposals = []
    with workers.progress.stage("Proposing partitions", "proposers", len(tasks)) as advance:
        results = workers.map(_propose, tasks, light=len(space) < _FEWEST_ROWS_IN_PARALLEL)
        for name, result in zip(PROPOSERS, results, strict=True):
            for proposal in result:
                if name == "modes":
                    proposal = proposal._replace(labels=merge_steps(proposal.labels, rows, columns))
                if proposal.labels.any():
                    proposers.append(name)
                    proposals.append(proposal)
            advance(1)
    return proposers, proposals


def _propose(name: str, space: Space) -> list[Proposal]:
    return PROPOSERS[name](space)


def hold_vote(
    space: Space, proposers: list[str], proposals: list[Proposal], groups: Array
) -> Candidates:
    """Weigh the proposals and count their support. No voter merges separated ``groups`` (m,)."""
    mended = [each._replace(labels=kept_apart(space, each.labels, groups)) for each in proposals]
    partitions = [each.labels for each in mended]
    weights = _weigh(space, mended)
    if not groups.any():
        return Candidates.of(partitions, proposers, weights, space.weights)

    # A partition that divides the groups without a better BIC gives its weight to them.
    is_better = have_better_bic(space, partitions, groups)
    weight_of_groups = weights[~is_better].sum()
    weights = np.r_[weight_of_groups, np.where(is_better, weights, 0)]
    candidates = Candidates.of([groups, *partitions], [GAPS, *proposers], weights, space.weights)

    # The user may still ask for fewer clusters than there are groups.
    fewer = [i for i, each in enumerate(proposals) if each.labels.max() < groups.max()]
    coarse = [proposals[i].labels for i in fewer]
    return candidates.with_added(coarse, [proposers[i] for i in fewer], space.weights)


def have_better_bic(space: Space, partitions: Sequence[Array], groups: Array) -> Array:
    """Mask (N,) the partitions that Gaussians fit better than they fit the ``groups`` (m,)."""
    scores = np.array([likelihood(space, labels) for labels in partitions])
    return scores > likelihood(space, groups) + _LEAST_GAIN


def _weigh(space: Space, proposals: Sequence[Proposal]) -> Array:
    """Return the proposals' weights (N,), which sum to 1."""
    is_mode = np.array([each.probability is not None for each in proposals])
    merits = _merits(space, [each.labels for each in proposals])
    weights = np.zeros(len(proposals))
    weights[~is_mode] = softmax(merits[~is_mode])
    if is_mode.any():
        weights[is_mode] = _weigh_modes(space, list(compress(proposals, is_mode)))
    return weights / weights.sum()


def _merits(space: Space, partitions: list[Array]) -> Array:
    """Return the logs (N,) of the weights that the scores give, up to a constant."""
    scores = np.array([[score(space, each) for score in SCORES.values()] for each in partitions])
    standardized = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + _LEAST_SCORE_DEVIATION)
    counts = [count_clusters(labels) for labels in partitions]
    return _SHARPNESS * standardized.sum(axis=1) - np.log(counts)


def _weigh_modes(space: Space, modes: list[Proposal]) -> Array:
    """Return the weight of each proposal of modes, where all other proposals have 1 together."""
    probabilities = np.array([each.probability for each in modes], dtype=float)
    trust = max(1 - space.quantization_share / _MOST_QUANTIZATION, 0)
    total = _WEIGHT_OF_MODES * probabilities.sum() * trust
    # A ripple can pass for a dip, but unlike a real gap it parts rows from their neighbours.
    kept = np.array([neighbours_kept(space, each.labels) for each in modes])
    weights = probabilities / (1 + _LEAST_PARTED - kept) ** 2
    return total * weights / max(weights.sum(), TINY)
