"""Names, rules and figures are true of the rows that they describe."""

import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from scipy import sparse

from benchmarks.common import one_call
from skppmem import plot
from skppmem._utils.colors import color_of
from skppmem._utils.summary import percent, shortened, shortened_apart
from skppmem.encoding.columns.text import words_of
from tests.support import three_groups, tickets

QUESTIONS = [
    "How many times did you visit one of our shops in the last year?",
    "How many times did you call our help desk in the last year?",
]


def told(frame, y):
    """Fit clusters that are the groups ``y``, and return the fit with the name of each group."""
    fit = one_call(y.max() + 1).set_params(feature_weights=dict.fromkeys(frame, 0.05))
    fit.fit(frame.assign(hidden=10.0 * y + np.sin(np.arange(len(y)))))
    numbers = [fit.labels_[y == g][0] for g in range(y.max() + 1)]
    assert (fit.labels_ == np.take(numbers, y)).all()
    return fit, [fit.cluster_names_[number] for number in numbers]


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("seed", range(2))
def test_counts_are_compared_at_equal_depth(seed, container):
    rng, y = np.random.default_rng(seed), np.arange(300) % 2
    rates = np.ones((2, 200))
    rates[0, :10] = rates[1, 10:20] = 4
    counts = rng.poisson(rates[y] * np.where(y, 8, 2)[:, None])
    fit = one_call().set_params(scaling="counts").fit(container(counts))
    profiles = pd.DataFrame(fit.profiles_)
    shallow = profiles[profiles.cluster == fit.labels_[0]]
    assert set(shallow.column[:20]) == {f"x{j}" for j in range(20)}
    assert set(shallow.column[:20][shallow.effect > 0]) == {f"x{j}" for j in range(10)}
    totals = counts.sum(axis=1)
    expected = (counts[:, 0] / totals)[y == 0].mean() * totals.mean()
    assert shallow.set_index("column").value["x0"] == pytest.approx(expected)


@pytest.mark.parametrize("levels", [(0, 1), (False, True), ("no", "yes"), ("paper", "email")])
@pytest.mark.parametrize("share", [0.65, 0.55, 0.3])
def test_a_name_is_true_of_most_of_its_cluster(share, levels):
    y = np.repeat([0, 1], [700, 200])
    has_flag = np.r_[np.ones(700), np.arange(200) < 200 * share].astype(int)
    _, (_, name) = told(pd.DataFrame({"member": np.take(levels, has_flag)}), y)
    assert ("member" in name) == (share < 0.5)
    assert share > 0.5 or re.search("not member|member paper", name)


def test_a_cluster_that_differs_only_in_a_minority_is_named_by_that_tendency():
    y = np.repeat([0, 1, 2], 200)
    is_member = (y != 1) | (np.arange(600) % 3 > 0)
    _, names = told(pd.DataFrame({"member": is_member.astype(int)}), y)
    assert names[1] == "less often member"


def test_a_trivial_difference_gives_no_name():
    rng, y = np.random.default_rng(0), np.arange(900) % 3
    noise = rng.normal(0, 50, 300).repeat(3)
    _, names = told(pd.DataFrame({"spend": 200 + noise + np.take([2.6, -2.6, 0], y)}), y)
    assert names == ["low hidden", "near average", "high hidden"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("middle", [[0, 1, 0, 1, 1, 0], [0, 1, 0, 1, 0, 1]])
def test_rules_among_items_are_about_as_good_as_any_of_three_conditions(middle, seed):
    rng = np.random.default_rng(seed)
    classes = np.array([[1, 1, 1, 0, 0, 0], middle, [0, 0, 1, 0, 1, 1]])
    X = rng.random((900, 6)) < np.where(classes[rng.choice(3, 900)], 0.9, 0.1)
    fit = one_call(3).fit(pd.DataFrame(np.where(X, "yes", "no"), columns=list("abcdef")))
    picks = [
        (X[:, columns] == answers).all(axis=1)
        for size in (1, 2, 3)
        for columns in itertools.combinations(range(6), size)
        for answers in itertools.product([False, True], repeat=size)
    ]
    for cluster, rule in enumerate(fit.rules_):
        own = fit.labels_ == cluster
        best = max(2 * (picked & own).sum() / (picked.sum() + own.sum()) for picked in picks)
        assert 2 / (1 / rule.precision + 1 / rule.recall) > best - 0.03
    assert "no short rule" not in fit.summary()


def test_a_class_of_no_to_a_and_yes_to_b_gets_that_rule():
    rng = np.random.default_rng(0)
    chances = np.array(
        [[0.99, 0.99] + [0.9] * 4, [0.01, 0.99] + [0.5] * 4, [0.01, 0.01] + [0.1] * 4]
    )
    X = rng.random((900, 6)) < chances[np.arange(900) % 3]
    fit = one_call(3).fit(pd.DataFrame(np.where(X, "yes", "no"), columns=list("abcdef")))
    middle = np.bincount(fit.labels_[1::3]).argmax()
    assert set(fit.rules_[middle].text.split(" and ")) == {"a is no", "b is yes"}


def test_a_rule_is_rated_on_the_empty_texts_too():
    texts = pd.Series(tickets(600)[0]).mask(np.arange(600) % 10 < 3, "")
    fit = one_call(3).fit(texts.to_frame("note"))
    for cluster, rule in enumerate(fit.rules_):
        picked = np.ones(600, dtype=bool)
        for _, operator, words in rule.conditions:
            has_any = np.array([bool(set(text.split()) & set(words)) for text in texts])
            picked &= has_any == (operator == "has any of")
        own = fit.labels_ == cluster
        assert rule.recall == pytest.approx(picked[own].mean())
        assert rule.precision == pytest.approx(own[picked].mean())
    assert min(rule.recall for rule in fit.rules_) < 0.5


@pytest.mark.filterwarnings("ignore::skppmem.ClusterWarning")
@pytest.mark.parametrize("n_towns", [24, 160])
def test_a_rule_names_few_levels(n_towns):
    rng, y = np.random.default_rng(0), np.arange(2000) % 2
    frame = pd.DataFrame(rng.normal(size=(2000, 20)) + 1.2 * y[:, None]).add_prefix("x")
    frame["town"] = [
        f"town {2 * i + g}" for i, g in zip(rng.integers(n_towns // 2, size=2000), y, strict=True)
    ]
    for rule in one_call(2).fit(frame).rules_:
        assert "more" not in rule.text
        for _, operator, levels in rule.conditions:
            assert operator != "in" or min(len(levels), n_towns - len(levels)) <= 5


@pytest.mark.parametrize("source", ["frog_calls", "simulated"])
def test_a_leaf_of_the_tree_has_the_colour_of_its_own_cluster(source, request):
    if source == "frog_calls":
        X = request.getfixturevalue("shared").data("field/numeric/frog_calls")[0]
    else:
        rng = np.random.default_rng(0)
        X = 6 * np.eye(10)[rng.choice(10, 800, p=np.arange(1, 11) / 55)] + rng.normal(
            size=(800, 10)
        )
    fit = one_call(10).set_params(n_components=2).fit(X)
    ax = plot.tree(fit)
    leaves = ax.collections[0]
    sizes = [int(label.get_text()) for label in ax.get_xticklabels()]
    found = [
        (sizes[int(x)], to_hex(color))
        for (x, _), color in zip(leaves.get_offsets(), leaves.get_facecolors(), strict=True)
    ]
    plt.close("all")
    modes = fit.clusterer_.labels_
    assert fit.mixture_ is not None
    expected = [
        (np.sum(modes == mode), color_of(np.bincount(fit.labels_[modes == mode]).argmax()).lower())
        for mode in np.unique(modes)
    ]
    assert sorted(found) == sorted(expected)


def test_long_names_stay_whole_where_there_is_room_and_are_else_cut_at_a_word():
    X, _ = three_groups(300, 2)
    frame = pd.DataFrame(X, columns=QUESTIONS)
    fit = one_call().fit(frame)
    assert all("…" not in name and "in the last year?" in name for name in fit.cluster_names_)
    rows = [label.get_text() for label in plot.profiles(fit).get_yticklabels()]
    plt.close("all")
    assert len(set(rows)) == 2
    whole_words = set(" ".join(QUESTIONS).split())
    assert all(set(row.replace("…", " ").split()) <= whole_words for row in rows)


WORDS = st.lists(st.text("abc", min_size=1, max_size=6), min_size=1, max_size=20)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(WORDS, st.integers(20, 60))
def test_a_shortened_text_is_its_opening_words(words, most):
    short = shortened(" ".join(words), most)
    kept = short.removesuffix("…").split()
    assert len(short) <= most and kept == words[: len(kept)]
    assert short.endswith("…") == (len(" ".join(words)) > most)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(WORDS, WORDS, WORDS, st.sampled_from([" ", "_", ""]))
def test_two_texts_with_one_opening_stay_apart(opening, first, second, space):
    texts = [space.join(opening + first), space.join(opening + second)]
    shorts = shortened_apart(texts, 20)
    assert len(set(shorts)) == len(set(texts)) and max(map(len, shorts)) <= 20


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("I'll go, didn’t you?", {"i'll", "go", "didn't", "you"}),
        ("O'Brien's 'card' at six o'clock", {"o'brien", "card", "at", "six", "o'clock"}),
        ("l'été qu'il aime aujourd'hui 🙂", {"été", "il", "aime", "aujourd'hui", "🙂"}),
    ],
)
def test_an_apostrophe_cuts_no_word(text, words):
    assert set(words_of(text)) == words


def test_names_of_texts_are_whole_words():
    openings = [
        "I'll phone the bank,",
        "I didn't get the repeat,",
        "We've lost the customer's card,",
    ]
    texts, y = tickets(300)
    fit = one_call(3).fit([f"{openings[g]} {text}" for text, g in zip(texts, y, strict=True)])
    words = set(fit.profiles_["level"])
    assert {"didn't", "customer"} <= words and not words & {"ll", "ve", "didn", "i'll"}


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (0.005, "0.5%"),
        (4e-7, "0.00004%"),
        (0.0096, "1%"),
        (0.3, "30%"),
        (0.996, "99.6%"),
        (1 - 1e-15, "100%"),
    ],
)
def test_only_none_is_0_and_only_all_is_100_per_cent(share, text):
    assert percent(share) == text


def test_a_cluster_of_one_row_in_200_has_its_share():
    X, _ = three_groups(2000, 2)
    X[:10, 1] -= 25
    fit = one_call().fit(X)
    assert "10 rows (0.5%)" in fit.summary()
    assert "10 rows, 0.5% of all" in fit.to_html()
