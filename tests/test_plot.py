"""The plots show the fitted numbers, legibly."""

import subprocess
import sys
from functools import cache
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.datasets import load_wine
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.common import method, one_call
from benchmarks.designs import documents
from benchmarks.untidy import in_noise, with_holes
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, plot, stability
from tests.support import customers, frozen, log_density, three_groups

X, Y = load_wine(return_X_y=True, as_frame=True)


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("a plot called show"))
    yield
    plt.close("all")


@cache
def wine(d):
    return method(d).fit(X)


def point_sets(ax):
    return [
        np.asarray(part.get_offsets()) for part in ax.collections if type(part) is PathCollection
    ]


def assert_same_rows(first, second):
    assert_allclose(np.unique(first, axis=0), np.unique(second, axis=0))


def test_one_direction_is_a_histogram_of_unit_area():
    ax = plot.projection(wine(1), X, Y)
    assert_allclose(sum(bar.get_width() * bar.get_height() for bar in ax.patches), 1)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "1", "2"]


def test_a_scatter_tells_groups_apart_by_colour_and_by_marker():
    ax = plt.subplots()[1]
    assert plot.projection(wine(2)[0], X, Y, ax=ax) is ax
    for group, points in enumerate(point_sets(ax)):
        assert_same_rows(points, wine(2)[0].transform(X[group == Y]))
    assert len({tuple(part.get_facecolor()[0]) for part in ax.collections}) == 3
    assert len({part.get_paths()[0].vertices.tobytes() for part in ax.collections}) == 3


def test_arrows_follow_the_loadings_in_proportion():
    loadings = dict(zip(X.columns, wine(2)[0].components_.T, strict=True))
    named = [text for text in plot.projection(wine(2), X).texts if text.get_text() in loadings]
    ratios = np.array([text.xy / loadings[text.get_text()] for text in named])
    assert len(named) >= 3 and ratios.min() > 0
    assert_allclose(ratios, ratios[0, 0])


@pytest.mark.parametrize("d", [2, 3])
def test_labels_stay_apart_and_inside_the_frame(d):
    for ax in np.atleast_1d(plot.projection(wine(d), X, Y)):
        ax.figure.canvas.draw()
        frame = ax.get_window_extent()
        boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
        assert boxes and all(frame.contains(*box.min) and frame.contains(*box.max) for box in boxes)
        assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_names_are_plain_text():
    names = [f"$\\x{j}^_$" for j in range(13)]  # none is valid mathematics
    ax = plot.projection(wine(2), X, np.where(Y, "_low", "$^$"), feature_names=names)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$^\$", "_low"]


def test_more_directions_give_panels_or_a_view_in_space():
    for draw in (plot.projection, plot.clusters):
        pairs = [(ax.get_xlabel(), ax.get_ylabel()) for ax in draw(wine(3), X)]
        assert pairs == [("PP1", "PP2"), ("PP1", "PP3"), ("PP2", "PP3")]
    assert plot.projection(wine(3), X, Y, three_d=True).get_zlabel() == "PP3"


def test_clusters_show_points_modes_and_paths_that_reach_them():
    project, cluster = wine(2)
    ax = plot.clusters(wine(2), X)
    *groups, modes = point_sets(ax)
    assert_allclose(modes, cluster.modes_)
    trails = [part for part in ax.collections if type(part) is LineCollection]
    for label, (points, trail) in enumerate(zip(groups, trails, strict=True)):
        assert_same_rows(points, project.transform(X)[cluster.labels_ == label])
        assert np.abs([line[-1] - modes[label] for line in trail.get_segments()]).max() < 0.01
    assert LineCollection not in map(type, plot.clusters(wine(2), X, paths=False).collections)


def test_the_curve_in_one_dimension_is_the_density():
    mixture = wine(1)[1].mixture_
    places, heights = plot.clusters(wine(1), X).lines[0].get_data()
    expected = log_density(places, mixture.weights_, mixture.means_, mixture.covariances_)
    assert_allclose(np.log(heights), expected)


def test_a_clusterer_of_raw_columns_is_drawn_under_their_names():
    table = X[["alcohol", "flavanoids"]]
    steps = make_pipeline(StandardScaler(), "passthrough", ModalEMClusterer())
    for estimator in (ModalEMClusterer(), steps.set_output(transform="pandas")):
        ax = plot.clusters(estimator.fit(table), table)
        assert [ax.get_xlabel(), ax.get_ylabel()] == list(table.columns)


def test_a_hundred_thousand_rows_are_thinned_without_losing_a_small_cluster():
    points = np.random.default_rng(0).normal(size=(100_000, 2))
    points[:30] += 12
    density = frozen([0.999, 0.001], [[0, 0], [12, 12]], [np.eye(2)] * 2)
    large, small, _ = point_sets(plot.clusters(ModalEMClusterer(density).fit(points), points))
    assert len(large) <= 10_000 and len(small) == 30


def test_the_diagnostics_show_the_fitted_figures():
    project = wine("auto")[0]
    results = project.mixture_.selection_results_
    lines = {line.get_label(): line for line in plot.selection(project.mixture_).lines}
    assert len(lines) == 14
    assert_array_equal(
        lines["VEI"].get_ydata(), results["bic"][results["covariance_type"] == "VEI"]
    )
    assert_array_equal(plot.search(project).lines[0].get_ydata(), project.history_["best"])
    ax = plot.dimensions(wine("auto"))
    assert_array_equal(ax.lines[0].get_ydata(), project.negentropy_path_)
    assert point_sets(ax)[0][0, 0] == project.n_components_


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda: plot.projection(method(), X), NotFittedError, "not fitted"),
        (lambda: plot.clusters(wine(2)[0], X), TypeError, "Expected a fitted ModalEMClusterer"),
        (lambda: plot.projection(wine(2), X, Y[:5]), ValueError, "one label for each"),
        (lambda: plot.projection(wine(2), X, range(178)), ValueError, "178 distinct labels"),
        (lambda: plot.projection(wine(2), X, feature_names=["a"]), ValueError, "all 13 features"),
        (lambda: plot.projection(wine(2), X, three_d=True), ValueError, "at least 3 directions"),
        (lambda: plot.clusters(wine(3), X, ax=plt.gca()), ValueError, "several panels"),
        (lambda: plot.dimensions(wine(2)), ValueError, "n_components='auto'"),
        (lambda: plot.projection(wine(2)[0], three_groups()[0]), ValueError, "same columns"),
    ],
)
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_plot_that_cannot_be_drawn_says_why(draw, error, message):
    with pytest.raises(error, match=message):
        draw()


def test_only_the_plots_need_matplotlib():
    program = "import sys; sys.modules['matplotlib'] = None; import skppmem; print(1); skppmem.plot"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout == "1\n"
    assert "ImportError: skppmem.plot needs matplotlib" in result.stderr


def test_frozen_and_nested_steps_are_drawn_under_the_users_names():
    inner = make_pipeline(StandardScaler(), method(2)).fit(X)
    for estimator in (inner, FrozenEstimator(inner), make_pipeline(FrozenEstimator(inner))):
        names = {text.get_text() for text in plot.projection(estimator, X).texts} - {""}
        assert {"alcohol", "flavanoids"} <= names
        assert plot.clusters(estimator, X).get_xlabel() == "PP1"
    assert plot.search(FrozenEstimator(wine(2)[0])).get_ylabel() == "negentropy"


def test_every_plot_takes_the_one_call():
    fit = one_call().set_params(n_components=2).fit(X)
    for draw in (plot.projection, plot.clusters):
        for label, points in enumerate(point_sets(draw(fit, X))[: fit.n_clusters_]):
            assert_same_rows(points, fit.embedding_[fit.labels_ == label])
    assert plot.search(fit).get_ylabel() == "separation"
    assert len(plot.tree(fit).get_xticks()) >= fit.n_clusters_
    assert plot.selection(fit).get_xlabel() == "number of clusters"
    auto = one_call().fit(X)
    assert_allclose(plot.dimensions(auto).lines[0].get_ydata(), auto.transformer_.separation_path_)


def test_the_tree_joins_modes_at_their_significance():
    fit = ModalEMClusterer().fit(three_groups()[0])
    heights = [max(line.get_ydata()) for line in plot.tree(fit).lines]
    assert_allclose(heights, np.sort(fit.mode_significance_)[:-1])


@pytest.mark.parametrize("exhaustive", [False, True])
def test_bounds_are_drawn_hollow(exhaustive):
    settings = {"covariance_type": ["EII", "EEE"], "exhaustive": exhaustive}
    fit = ParsimoniousGaussianMixture(range(1, 6), **settings).fit(X.iloc[:, :3])
    hollow = [points[:, 1] for points in point_sets(plot.selection(fit))[:-1]]
    results = fit.selection_results_
    bounds = results["bic"][~results["converged"] & (results["reason"] == "")]
    assert_allclose(np.sort(np.concatenate([[], *hollow])), np.sort(bounds))
    assert bool(len(bounds)) != exhaustive


def test_a_mixture_has_ellipses_grey_noise_and_points_sized_by_uncertainty():
    table = with_holes(in_noise(2, 0.3)[0], 0.03)
    fit = ParsimoniousGaussianMixture(noise=True).fit(table)
    ax = plot.clusters(fit, table, uncertainty=True)
    assert_allclose([patch.center for patch in ax.patches[::2]], fit.means_)
    half = ax.patches[0]
    assert_allclose(
        half.width * half.height / 4, 2 * np.log(2) * np.linalg.det(fit.covariances_[0]) ** 0.5
    )
    assert ax.get_legend().get_texts()[-1].get_text() == "noise"
    doubt = 1 - fit.predict_proba(table).max(axis=1)[fit.labels_ == 0]
    assert np.corrcoef(np.sort(doubt), np.sort(ax.collections[0].get_sizes()))[0, 1] > 0.999


def test_weights_count_in_a_histogram():
    values, counts = np.arange(8.0)[:, None], np.array([1, 5, 9, 5, 1, 4, 20, 4])
    fit = ParsimoniousGaussianMixture(1).fit(values, sample_weight=counts)
    bars = plot.clusters(fit, values, sample_weight=counts).patches
    areas = np.array([bar.get_width() * bar.get_height() for bar in bars])
    assert_allclose(areas[areas > 0], counts / counts.sum())


def test_stability_shows_a_bar_for_each_cluster():
    result = stability(KMeans(3), three_groups()[0], n_resamples=4, random_state=0)
    assert_allclose([bar.get_height() for bar in plot.stability(result).patches], result.jaccard)


def texts_of(figure):
    """Return what the figure shows, which fails to draw if a name is taken for a formula."""
    figure.canvas.draw()
    return [
        text.get_text().replace(r"\$", "$") for text in figure.findobj(Text) if text.get_visible()
    ]


@pytest.mark.parametrize("n_clusters", [1, 3, 30])
def test_the_overview_shows_the_view_the_support_and_the_profiles(n_clusters):
    frame = customers()[0].rename(columns={"visits": "_in $ or $\\x", "channel": "<way>"})
    fit = one_call(n_clusters).set_params(n_components=2).fit(frame.replace({"app": "$a_$"}))
    view, support, profiles = plot.overview(fit, frame.replace({"app": "$a_$"}))
    assert_same_rows(point_sets(view)[0], fit.embedding_[fit.labels_ == 0])
    heights, results = [bar.get_height() for bar in support.patches], fit.selection_results_
    assert_allclose(heights, results["support"][: len(heights)])
    assert max(n_clusters, 6) <= results["n_clusters"][len(heights) - 1] <= max(1.5 * n_clusters, 8)
    names = [label.get_text().replace(r"\$", "$") for label in profiles.get_yticklabels()]
    assert {"_in $ or $\\x", "<way>: $a_$"} <= set(names) <= set(texts_of(profiles.figure.figure))
    ages = fit.profiles_["effect"][fit.profiles_["column"] == "age"]
    assert_allclose(profiles.images[0].get_array()[names.index("age"), :-1], ages)


def test_the_streams_keep_all_the_rows_at_every_count():
    fit = one_call().fit(customers()[0])
    _, *stacks = plot.selection(fit).containers
    assert list(map(len, stacks)) == [1, 2, 3, 4, 5, 6, 7]
    assert np.ptp([sum(bar.get_height() for bar in stack) for stack in stacks]) < 1e-9


@pytest.mark.parametrize("X", [customers(200)[0], documents(200, 300)[0]], ids=["mixed", "sparse"])
def test_the_plots_take_mixed_and_sparse_tables(X):
    fit = one_call().set_params(n_components=2).fit(X)
    for draw in (plot.projection, plot.clusters):
        assert_same_rows(point_sets(draw(fit, X))[0], fit.embedding_[fit.labels_ == 0])
    assert len(plot.overview(make_pipeline(fit), X)[2].get_xticks()) == fit.n_clusters_ + 1


def test_arrows_leave_shared_and_inverted_axes_showing_every_point():
    _, (left, right) = plt.subplots(1, 2, sharex=True, sharey=True)
    left.scatter([-30, 30], [-30, 30])
    left.invert_yaxis()
    plot.projection(wine(2), X, Y, ax=right)
    assert left.yaxis_inverted()
    for low, high in map(sorted, (left.get_xlim(), left.get_ylim())):
        assert low <= -30 and high >= 30
