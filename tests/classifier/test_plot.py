"""The picture of the classes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PathCollection
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris, make_moons
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from benchmarks.untidy import with_holes
from skppmem import MixtureClassifier, ParsimoniousGaussianMixture, TableEncoder, plot
from tests.support import customers, three_groups

X, Y = load_iris(return_X_y=True)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def point_sets(ax):
    return [each.get_offsets().data for each in ax.collections if type(each) is PathCollection]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_view_is_that_of_linear_discriminant_analysis_and_errors_are_ringed():
    fit = MixtureClassifier(covariance_type="EEE").fit(X, Y)
    ax = plot.classes(fit, X, Y)
    *by_class, ringed = point_sets(ax)
    scores = LinearDiscriminantAnalysis(solver="eigen").fit(X, Y).transform(X)
    scores = np.abs(scores - scores.mean(axis=0))
    for c, points in enumerate(by_class):
        assert_allclose(np.sort(np.abs(points), axis=0), np.sort(scores[c == Y], axis=0), atol=1e-6)
    assert_allclose(np.abs(ringed), scores[fit.predict(X) != Y], atol=1e-6)
    assert ax.get_title().startswith("3 of 150")
    assert len(ax.patches) == 6


def test_two_columns_have_borders_where_the_classes_are_equally_probable():
    rows, y = make_moons(200, noise=0.15, random_state=0)
    labels = np.where(np.arange(200) % 2, np.array(["$a$", "_b"])[y], "?")
    fit = MixtureClassifier(2, unknown_label="?").fit(rows, labels)
    ax = plot.classes(fit, rows, labels)
    assert legend_of(ax) == ["unlabelled", r"\$a\$", "_b"]
    borders = [each for each in ax.collections if type(each) is not PathCollection]
    vertices = np.vstack([path.vertices for each in borders for path in each.get_paths()])
    assert_allclose(fit.predict_proba(vertices), 0.5, atol=0.03)
    assert len(ax.patches) == 8


def test_one_column_has_each_class_density():
    fit = MixtureClassifier().fit(X[:, 2:3], Y)
    lines = plot.classes(fit, X[:, 2:3]).lines
    total = sum(line.get_ydata() for line in lines)
    assert_allclose(total, np.exp(fit.score_samples(lines[0].get_xdata()[:, None])))


@pytest.mark.parametrize("n_features", [3, 300])
@pytest.mark.parametrize("n_shown", [1, 60])
def test_two_classes_with_holes_fill_a_plane(n_features, n_shown):
    rows, y = three_groups(60, n_features)
    rows = with_holes(rows, 0.05)
    ax = plot.classes(MixtureClassifier().fit(rows, y > 0), rows[:n_shown])
    points = np.vstack(point_sets(ax))
    assert points.shape == (n_shown, 2)
    assert np.isfinite(points).all()
    assert (ax.get_ylabel(), legend_of(ax)) == ("widest other direction", ["False", "True"])


def test_it_takes_a_pipeline_and_no_other_estimator():
    table, y = customers(150)
    pipeline = make_pipeline(TableEncoder(), MixtureClassifier()).fit(table, y)
    assert legend_of(plot.clusters(pipeline, table)) == ["0", "1", "2"]
    with pytest.raises(TypeError, match="Expected a fitted MixtureClassifier, or"):
        plot.classes(ParsimoniousGaussianMixture(1).fit(X), X)
