"""No name or number in a plot covers another, and arrows name the user's own columns."""

from functools import cache
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from benchmarks.common import one_call
from benchmarks.designs import cell_counts, many_groups
from skppmem import ParsimoniousGaussianMixture, PPGMMGATransformer, TableEncoder, plot
from skppmem.plot._arrows import correlation_arrows
from tests.support import customers, slow, tickets

TOPICS = ["price", "speed", "quality", "staff", "range", "website", "delivery", "returns"]
TABLES = {
    "customers": lambda: customers(300)[0],
    "questions": lambda: pd.DataFrame(
        many_groups(400, 8, 10, 0.2)[0],
        columns=[f"How satisfied are you with the {topic} of our service?" for topic in TOPICS],
    ),
    "forty": lambda: many_groups(800, 20, 40, 0.3)[0],
}


@cache
def fitted(name, n_components):
    return one_call().set_params(n_components=n_components).fit(TABLES[name]())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def overprints(figure):
    """Return the pairs of texts that overlap, among those that are really drawn."""
    figure.draw_without_rendering()
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text).padded(-0.5)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.canvas.draw()
    assert len(boxes) > 20
    return [
        (a.get_text(), b.get_text())
        for a, b in combinations(boxes, 2)
        if boxes[a].overlaps(boxes[b])
    ]


@pytest.mark.parametrize("layout", ["constrained", None])
@pytest.mark.parametrize("name", ["customers", "questions", slow("forty")])
def test_nothing_overprints_in_the_users_three_panels(name, layout):
    figure, (first, second, third) = plt.subplots(1, 3, figsize=(15, 4.5), layout=layout)
    plot.projection(fitted(name, 2), TABLES[name](), ax=first)
    plot.clusters(fitted(name, 2), TABLES[name](), ax=second)
    plot.profiles(fitted(name, 2), ax=third)
    assert overprints(figure) == []
    assert sum(text.get_visible() for text in first.texts if text.get_text()) >= 5
    figure.set_size_inches(20, 4)
    assert overprints(figure) == []


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("forty", plot.overview),
        slow("questions", plot.overview),
        slow("questions", plot.projection),
    ],
)
def test_nothing_overprints_in_our_own_three_panels(name, draw):
    axes = draw(fitted(name, 3), TABLES[name]())
    assert len(axes) == 3 and overprints(axes[0].figure.canvas.figure) == []


def arrow_names(ax):
    return {text.get_text() for text in ax.texts} - {""}


def test_arrows_name_words_and_genes():
    texts = tickets(150)[0]
    names = arrow_names(plot.projection(one_call().set_params(n_components=2).fit(texts), texts))
    assert names and all(name.startswith(("“bill", "“ship", "“login")) for name in names)

    cells = pd.DataFrame(cell_counts(150, 80)[0]).add_prefix("gene ")
    fit = one_call().set_params(n_components=2, scaling="counts").fit(cells)
    projection = PPGMMGATransformer(
        2, mixture=ParsimoniousGaussianMixture(3, covariance_type="EII"), random_state=0
    )
    pipeline = make_pipeline(TableEncoder(scaling="counts"), projection).fit(cells)
    for model in fit, pipeline:
        names = arrow_names(plot.projection(model, cells))
        assert len(names) == 8 and names <= set(cells)


def test_such_arrows_are_correlations():
    frame = pd.DataFrame(many_groups(200, 60, 3, 0.5)[0]).add_prefix("c")
    encoder = TableEncoder().fit(frame)
    points = encoder.transform(frame)[:, :2]
    arrows, names = correlation_arrows(encoder._encoding, frame, points, list(frame))
    assert_allclose(arrows, np.corrcoef(frame[names].T, points.T)[:-2, -2:], atol=1e-9)
