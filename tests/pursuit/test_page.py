"""The report says what the fit found, in plain words, and keeps the user's text as text."""

import io
import re
from html import unescape
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from benchmarks.common import one_call
from benchmarks.designs import documents, many_groups, wide_groups
from skppmem import plot
from skppmem._utils.placement import place_discs
from tests.support import customers, three_groups, tickets

FRAME = customers(300)[0]
HOSTILE = FRAME.rename(columns={"visits": "<b>", "basket": "$x^$", "age": "w" * 150}).replace(
    {"app": "<script>alert(1)</script>", "store": "$\\frac$", "web": '"&amp;'}
)


def tags_of(html):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(html)
    return tags


def text_of(html):
    """Return what a reader sees."""
    body = re.sub("<(style|script)>.*?</\\1>", "", html, flags=re.S)
    body = re.sub("</?(span|a|b)\\b[^>]*>", "", body)
    return " ".join(unescape(re.sub("<[^>]*>", " ", body)).split())


def trust_of(fit):
    return re.search(
        r"How sure is this\? (.*?) (The picture Each|The groups at a glance|The picture \d)",
        text_of(fit.to_html()),
    )[1]


@pytest.fixture(scope="module")
def fit():
    return one_call().fit(FRAME)


def test_the_page_has_the_clusters_and_their_exemplars(fit, tmp_path):
    html = fit.to_html(FRAME, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == html == html._repr_html_()
    text = text_of(html)
    for g in range(3):
        assert f"{g}: {fit.cluster_names_[g]}" in text
        assert f"{np.sum(fit.labels_ == g)} rows" in text
        in_words = (
            fit.rules_[g]
            .text.replace("joined <=", "joined is no later than")
            .replace("joined >", "joined is after")
        )
        assert in_words.replace("<=", "is at most").replace(">", "is more than") in text
        assert FRAME.customer[fit.exemplars_[g][0]] in text
    assert "Ignored. It is an identifier" in text and "nothing to do with the other columns" in text
    assert not re.search("variance|at random|drawn in|<|>|Pearson|deviation", text)
    assert "Typical rows" not in fit.to_html()


@pytest.mark.parametrize(
    "change",
    [
        lambda frame, fit: frame.sort_values("age"),
        lambda frame, fit: frame.assign(cluster=fit.labels_),
        lambda frame, fit: frame.iloc[::-1, ::-1],
        lambda frame, fit: frame.drop(columns="region").round({"basket": 0}),
        lambda frame, fit: pd.read_csv(io.StringIO(frame.to_csv())),
    ],
    ids=["sorted", "further column", "reversed", "tidied", "from a file"],
)
def test_the_exemplars_are_found_in_the_table_as_it_is_now(fit, change):
    frame = change(FRAME, fit)
    shown = re.findall(r"row (\d+) customer: (C\d+)", text_of(fit.to_html(frame)))
    expected = np.concatenate([exemplars[:3] for exemplars in fit.exemplars_])
    assert [name for _, name in shown] == FRAME.customer[expected].tolist()
    assert all(frame.customer.iloc[int(position)] == name for position, name in shown)


def test_other_rows_are_refused(fit):
    with pytest.raises(ValueError, match="X has 10 rows, but the fit had 300"):
        fit.to_html(FRAME[:10])
    with pytest.raises(ValueError, match=r"rows .*Pass the training table"):
        fit.to_html(customers(300, seed=1)[0])
    with pytest.raises(ValueError, match="lacks the column 'age'"):
        fit.to_html(FRAME.drop(columns="age"))


def test_a_sparse_matrix_in_another_order_shows_the_same_cells():
    X = documents(150, 200)[0]
    fit = one_call().fit(X)
    texts = [re.sub(r"row \d+", "", text_of(fit.to_html(each))) for each in (X, X[::-1])]
    assert texts[0] == texts[1] and re.search(r"x\d+: \d", texts[0])


@pytest.mark.parametrize("keep_data", [True, False])
def test_outcomes_have_scipys_intervals(keep_data):
    X, y = three_groups(600)
    rng = np.random.default_rng(1)
    frame = (
        pd.DataFrame(X)
        .add_prefix("x")
        .assign(
            churn=rng.random(600) < np.take([0.1, 0.4, 0], y),
            spend=np.where(np.arange(600) % 7, rng.normal(20_000 + 5000 * y, 3000), np.nan),
            plan=rng.choice(["a", "b", "c"], 600),
        )
    )
    weights = dict.fromkeys(["churn", "spend", "plan"], 0)
    fit = one_call().set_params(feature_weights=weights, keep_data=keep_data).fit(frame)
    text = text_of(fit.to_html())
    for g, rows in frame.groupby(fit.labels_):
        head = re.escape(f"{g}: {fit.cluster_names_[g]}")
        for label, hits in ("churn is True", rows.churn), ("plan is b", rows.plan == "b"):
            found = re.search(rf"{label} \(all rows.*?{head} (\S+)% (\S+)% to (\S+)%", text)
            interval = stats.binomtest(hits.sum(), len(hits)).proportion_ci(method="wilson")
            assert_allclose(
                np.array(found.groups(), float) / 100, [hits.mean(), *interval], atol=0.005
            )
        found = re.search(rf"spend \(all rows.*?{head} (\d+,\d+) (\S+) to (\S+)", text)
        spend = rows.spend.dropna()
        expected = [spend.mean(), *stats.ttest_1samp(spend, 0).confidence_interval()]
        assert_allclose([float(x.replace(",", "")) for x in found.groups()], expected, atol=50)


def test_only_the_users_weight_of_0_makes_an_outcome(fit):
    assert fit.encoder_.feature_weights_[list(FRAME).index("region")] == 0
    assert "Outcomes" not in fit.to_html()


@pytest.mark.parametrize("n_columns", [70, 600])
def test_every_column_can_be_looked_up(n_columns):
    frame = pd.DataFrame(wide_groups(100, n_columns)[0]).add_prefix("gene")
    table = text_of(one_call().fit(frame).to_html()).partition("done to each column")[2]
    assert set(re.findall(r"gene\d+", table)) == set(frame) and " more" not in table


def test_large_numbers_have_separators_but_years_and_codes_do_not():
    X, _ = three_groups(3000, 2)
    frame = pd.DataFrame(
        {
            "id": 100_000 + np.arange(3000),
            "pay": 50_000 + 4000 * X[:, 0],
            "year": (1990 + 2 * X[:, 1]).round(),
        }
    )
    text = text_of(one_call(3).fit(frame).to_html(frame))
    assert "3 groups in 3,000 rows" in text and re.search(
        r"id: 10\d{4} pay: \d\d,\d{3} year: \d{4}", text
    )
    assert not re.search(r"\b(?!10|19|20)\d{4}", text)


@pytest.mark.parametrize("n_clusters", [None, 1])
def test_a_report_of_one_cluster_does_not_speak_of_groups(n_clusters):
    X = FRAME if n_clusters else np.random.default_rng(0).normal(size=(200, 3))
    assert not re.search("group|cluster", text_of(one_call(n_clusters).fit(X).to_html(X)), re.I)


def test_a_long_text_is_cut_at_a_word_after_its_opening():
    texts = [text * 12 for text in map("{} ".format, tickets(90)[0])]
    fit = one_call(3).fit(texts)
    shown = re.findall('class="text">([^<]*)…<', fit.to_html(texts))
    assert len(shown) == 9
    assert all(any(text.startswith(f"{each} ") for text in texts) for each in shown)


def test_the_words_on_trust_say_when_the_count_was_asked_for(fit):
    assert "asked for" not in trust_of(fit)
    assert "was asked for (3)" in trust_of(fit.cut(3)) and "same number" in trust_of(fit.cut(3))
    many = trust_of(fit.cut(9))
    assert many.startswith("Uncertain.") and "support 3 groups best" in many
    assert "Why: Natural groups were cut" in many and "What to do: Compare" in many
    slices = trust_of(one_call(3).fit(np.random.default_rng(0).normal(size=(300, 2))))
    assert slices.startswith("Uncertain.") and "Why: The rows show no natural gaps" in slices


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(45, 2), (90, 10), (600, 5)])
def test_blobs_that_lie_plainly_apart_are_called_clear(shape, seed):
    X, y = three_groups(*shape, seed)
    X[:, :2] += 6 * np.array([[0, 0], [1, 0], [0.5, 1]])[y]
    assert trust_of(one_call().fit(X)).startswith("Clear.")


def test_two_rivals_of_one_count_are_told_apart():
    X = np.random.default_rng(2).normal(size=(400, 3)) + 6 * np.array(
        list(np.ndindex(2, 2, 2))
    ).repeat(50, axis=0)
    text = trust_of(one_call(3).fit(pd.DataFrame(X, columns=["a", "b", "c"])))
    first, second = re.findall(r"rival has 3 groups (.*?)\. The methods", text)
    assert first != second and "differ most in" in first


def test_many_groups_get_circles_and_their_links_are_not_called_an_agreement():
    X = many_groups(2000, 30, 100, 0.7)[0]
    fit = one_call().fit(X)
    html = fit.to_html(X)
    assert html.index("The groups at a glance") < html.index("<figure>")
    trust = trust_of(fit)
    assert (
        trust.startswith("Clear. Each row was linked") and "cannot show all these groups" in trust
    )
    assert "agree" not in trust + trust_of(fit.cut(20)) + fit.cut(20).summary()

    # Each group is drawn nearer to its nearest group than to most others.
    circles = re.findall(r'id="place-(\d+)-.*?cx="(\d+)" cy="(\d+)"', html)
    numbers, *places = np.array(circles, dtype=int).T
    assert numbers.tolist() == list(range(100))
    drawn = squareform(pdist(np.column_stack(places)))
    true = squareform(pdist([X[fit.labels_ == g].mean(axis=0) for g in numbers]))
    to_nearest = drawn[numbers, true.argsort(axis=1)[:, 1]]
    assert np.median(to_nearest) < np.median(drawn) / 3


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 120), st.floats(0, 1), st.integers(0, 99))
def test_discs_never_overlap_nor_leave_the_picture(n_discs, spread, seed):
    rng = np.random.default_rng(seed)
    radii = rng.choice([10.0, 10, 14, 25], n_discs)
    size = np.array([3, 2]) * max(np.sqrt(np.pi * (radii**2).sum() / 0.33 / 6), 60)
    centers = place_discs(size * spread * rng.random((n_discs, 2)), radii, size)
    assert (centers >= radii[:, None]).all() and (size - centers >= radii[:, None]).all()
    least = (radii + radii[:, None])[np.triu_indices(n_discs, 1)]
    assert (pdist(centers) >= least - 1e-9).all()


def test_the_axes_mean_what_the_page_says(fit):
    right = re.search(r"Towards the right:</b> ([^.]*)", fit.to_html())[1]
    claims = re.findall(r"(high|low) (age|basket|visits)", right)
    assert claims
    for word, column in claims:
        assert (FRAME[column].corr(pd.Series(fit.embedding_[:, 0])) > 0) == (word == "high")


def test_the_users_text_stays_text_and_no_style_leaks():
    fit = one_call().fit(HOSTILE)
    html = fit.to_html(HOSTILE)
    assert "&lt;script&gt;alert(1)" in html and "&lt;b&gt;" in html and "$x^$" in html
    tags = tags_of(html)
    assert "script" not in dict(tags)
    targets = {x.get("href", x.get("src")) for _, x in tags if x.keys() & {"href", "src"}}
    assert targets - {f"#{x['id']}" for _, x in tags if "id" in x} == {"data:,"}
    selectors = re.findall(
        r"(?:^|[{}]) *([^{}@\n]+)\{", re.search("<style>(.*)</style>", html, re.S)[1], re.M
    )
    assert all(
        part.strip().startswith(".skppmem") for each in selectors for part in each.split(",")
    )
    for draw in (plot.overview, plot.clusters, plot.projection):
        figure = np.ravel(draw(fit, HOSTILE))[0].figure.canvas.figure
        figure.canvas.draw()  # which raises on text that it takes for mathematics
        assert any(r"\$x^\$" in text.get_text() for text in figure.findobj(plt.Text))
        plt.close(figure)


def test_each_of_many_clusters_has_a_cell_in_the_heat_map_and_few_counts_are_drawn():
    rng, y = np.random.default_rng(0), np.arange(1500) % 50
    texts = [" ".join(f"w{g}x{i}" for i in rng.integers(5, size=6)) for g in y]
    colors = np.asarray(plot.profiles(one_call().fit(texts)).images[0].get_array())[:, :-1]
    assert colors.shape[1] == 50 and (colors.max(axis=0) > 2).all()
    counts = plot.selection(one_call().fit(customers(1000)[0])).get_xticklabels()
    assert 5 <= int(counts[-1].get_text()) <= 8
    plt.close("all")
