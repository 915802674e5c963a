"""How far the clusters can be trusted, in words that agree with the figures and the picture."""

from __future__ import annotations

from typing import Any, NamedTuple

from skppmem._utils.summary import counted, percent
from skppmem.pursuit.constraints.settings import count_range
from skppmem.pursuit.report.picture import Picture
from skppmem.pursuit.report.summary import count_across_the_border
from skppmem.pursuit.report.wording import listed
from skppmem.pursuit.selection.choice import EDITED, KNOWN_LABELS, ONE_CLUSTER, PREVIOUS_FIT
from skppmem.pursuit.selection.consensus import FINE_COMMUNITIES
from skppmem.pursuit.selection.latent_classes import LATENT_CLASSES
from skppmem.pursuit.selection.one_cluster import CONVINCING
from skppmem.pursuit.selection.summary import RivalTraits, SelectionSummary

# From this support on, the clusters are called clear.
_CLEAR_SUPPORT = 0.8

# The sizes of a rival's clusters are listed if there are at most so many.
_MOST_SIZES = 6

_ORDINALS = ("The nearest", "The next")


class Trust(NamedTuple):
    grade: str  # or nothing, where no grade applies
    sentences: list[str]
    why: str  # this and the next are given only after "Uncertain"
    advice: str
    rivals: list[str]


def judge(model: Any, picture: Picture | None) -> Trust:
    selection: SelectionSummary = model._result.selection
    if model.n_clusters_ == 1:
        return Trust("", _of_one_cluster(model), why="", advice="", rivals=[])

    grade = _grade(selection, model.n_clusters_)
    sentences = [
        _source_sentence(selection, model.n_clusters_),
        *_steering_sentences(model),
        *_picture_sentences(picture, grade),
    ]
    why, advice = _why_and_advice(model) if grade == "Uncertain" else ("", "")
    return Trust(grade, sentences, why, advice, _rivals(model))


def _of_one_cluster(model: Any) -> list[str]:
    selection: SelectionSummary = model._result.selection
    if selection.proposer == EDITED:
        return ["All the rows were put together on request."]
    parts = counted(selection.best_count_above_one, "part")
    if selection.has_groups:
        return [f"The settings keep all the rows together. The data would support {parts}."]
    sentences = ["The rows do not fall into distinct kinds: they vary as one population can."]
    if selection.is_near_the_border:
        sentences.append(f"That was a close call, so a division into {parts} would also be sound.")
    return sentences


def _are_plainly_apart(selection: SelectionSummary, n_clusters: int) -> bool:
    """Tell whether the clusters are just the groups that wide gaps divide."""
    is_steered = selection.proposer in (EDITED, KNOWN_LABELS, PREVIOUS_FIT)
    return not is_steered and n_clusters == selection.n_separated + selection.n_small_groups


def _grade(selection: SelectionSummary, n_clusters: int) -> str:
    if selection.proposer in (EDITED, ONE_CLUSTER):
        return ""
    if _are_plainly_apart(selection, n_clusters):
        return "Clear"
    if selection.is_weak:
        return "Uncertain"
    return "Clear" if selection.support >= _CLEAR_SUPPORT else "Fairly clear"


def _source_sentence(selection: SelectionSummary, n_clusters: int) -> str:
    """Say what the support is a measure of, which depends on how the clusters were found."""
    if selection.proposer == EDITED:
        return "These groups were joined or divided on request, so no measure of certainty applies."
    if selection.proposer == ONE_CLUSTER:
        return "Most rows are one population. The other groups are small, and lie well apart."
    if _are_plainly_apart(selection, n_clusters):
        return "Wide gaps lie between these groups."

    score = f"{max(selection.support, 0):.2f}"
    if selection.sole_voter is None:
        return (
            f"Several methods each proposed groups. Their agreement with these is {score}, on a "
            "scale from 0 (no better than chance) to 1 (all the same)."
        )
    if not selection.is_of_sole_voter:
        return (
            f"These groups score {score} on a scale from 0 to 1, by how closely they follow the "
            f"{selection.best_count_above_one:,} groups that the data suggest by themselves."
        )
    if selection.proposer == FINE_COMMUNITIES:
        return (
            "Each row was linked to the rows most like it. The share of those links that stay "
            f"within a group is {score}, on a scale from 0 (no more than by chance) to 1 (all)."
        )
    return (
        "Each group has its own chances of giving each answer. On average, the chance that a row "
        f"is in the right group is {percent(selection.support)}."
    )


def _given_counts(model: Any) -> tuple[int, int] | None:
    """Return the fewest and the most clusters that the user has allowed, if they have said."""
    if model.n_clusters is None or model._result.selection.proposer == EDITED:
        return None
    fewest, most = count_range(model.n_clusters)
    # A setting that this fit does not meet was made after it.
    return (fewest, most) if fewest <= model.n_clusters_ <= most else None


def _steering_sentences(model: Any) -> list[str]:
    selection: SelectionSummary = model._result.selection
    sentences = []
    counts = _given_counts(model)
    if counts is not None:
        fewest, most = counts
        asked = f"{fewest:,}" if fewest == most else f"from {fewest:,} to {most:,}"
        sentences.append(f"The number of groups was asked for ({asked}), not left to the data.")
        if selection.best_count == model.n_clusters_:
            sentences.append("The data support the same number best.")
        elif selection.best_count > 1:
            sentences.append(f"The data support {selection.best_count:,} groups best.")
    if selection.proposer == KNOWN_LABELS:
        sentences.append("The groups follow labels that were given for some rows.")
    if selection.proposer == PREVIOUS_FIT:
        sentences.append("The groups continue those of an earlier analysis.")
    changes = model._result.changes
    if changes is not None:
        by_words = {"New since then": changes.new, "Gone": changes.gone, "Moved": changes.moved}
        sentences += [
            f"{words}: {listed([str(g) for g in numbers])}."
            for words, numbers in by_words.items()
            if numbers
        ]
        if changes.n_without_room:
            unplaced = counted(changes.n_without_room, "new group")
            sentences.append(f"The number that was asked for leaves no room for {unplaced}.")
    return sentences


def _picture_sentences(picture: Picture | None, grade: str) -> list[str]:
    """Say so where the picture seems to tell another story than the grade."""
    if picture is None:
        return []
    if picture.groups_overlap:
        sentence = "A flat picture of the rows cannot show all these groups apart"
        if grade in ("Clear", "Fairly clear"):
            sentence += ", though they are distinct when all the columns are taken together"
        if picture.has_circles:
            sentence += ". So the picture has a circle for each group instead"
        return [f"{sentence}."]
    if picture.groups_touch:
        return ["In the picture some groups touch, so a row near a border may seem to fit either."]
    if grade == "Uncertain":
        return [
            "The groups look distinct in the picture, but it is drawn from the angle that parts "
            "them best, which flatters them."
        ]
    return []


def _why_and_advice(model: Any) -> tuple[str, str]:
    selection: SelectionSummary = model._result.selection
    if not selection.has_groups:
        return (
            "The rows show no natural gaps, so these groups are slices of one population.",
            "Use them as convenient bands, but not as evidence of distinct kinds.",
        )
    if selection.evidence_of_groups < CONVINCING:
        return (
            "It is in doubt whether there are groups at all. With this many rows and columns, "
            "chance can make one population look nearly so grouped.",
            "Check that the same groups come out of more rows, or add columns that tell more.",
        )
    if selection.proposer == KNOWN_LABELS:
        return (
            "The given labels divide the rows otherwise than the columns do by themselves.",
            "Label more rows, or add columns that tell those labels apart.",
        )
    if selection.proposer == PREVIOUS_FIT:
        return (
            "Today's rows would be divided otherwise, were it not for the earlier groups.",
            "Compare these groups with those of a fresh analysis.",
        )
    if _given_counts(model) is not None and selection.best_count != model.n_clusters_:
        changed = "joined" if selection.best_count > model.n_clusters_ else "cut"
        return (
            f"Natural groups were {changed} to reach the number that was asked for.",
            f"Compare this report with one of {counted(selection.best_count, 'group')}.",
        )
    if selection.proposer == FINE_COMMUNITIES:
        why = "Many rows are as much like rows of a neighbouring group as like those of their own."
    elif selection.proposer == LATENT_CLASSES:
        why = "The groups give similar answers, so many rows could belong to more than one."
    else:
        why = "There are groups, but the methods differ on their number or on where they end."
    return why, (
        "Rely on the typical rows of each group, and not on the borders or the exact number. "
        "Before acting on a group, check that it also comes out of new rows."
    )


def _rivals(model: Any) -> list[str]:
    selection: SelectionSummary = model._result.selection
    lines = []
    if selection.is_near_the_border and selection.proposer != EDITED:
        other = counted(count_across_the_border(model), "group")
        lines.append(f"It was a close call, so {other} would also be a sound answer.")
    if selection.sole_voter is not None:
        return lines  # the rivals' support then says only how much they resemble the winner
    for i, (count, support) in enumerate(selection.rivals):
        traits = _in_words(selection.rival_traits[i]) if selection.rival_traits else ""
        lines.append(
            f"{_ORDINALS[i]} rival has {count} groups{traits}. "
            f"The methods' agreement with it is {support:.2f}."
        )
    return lines


def _in_words(rival: RivalTraits) -> str:
    shares = [percent(share) for share in rival.shares]
    sizes = listed(shares) if len(shares) <= _MOST_SIZES else f"{shares[-1]} to {shares[0]}"
    columns = f", which differ most in {listed(list(rival.columns))}" if rival.columns else ""
    return f" of {sizes} of the rows{columns}"
