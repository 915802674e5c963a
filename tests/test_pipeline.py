"""The paper's estimators in a search, and on tables that are rounded or partly labelled."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold

from benchmarks.common import method
from skppmem import ParsimoniousGaussianMixture, PPGMMGATransformer, cluster_information
from skppmem.datasets import make_block_clusters, make_two_group
from skppmem.mixture import _estimator
from tests.support import slow, three_groups

FOLDS = KFold(3, shuffle=True, random_state=0)


def test_a_memory_fits_the_mixture_once_a_fold_and_changes_no_score(tmp_path, monkeypatch):
    X, widths, select = three_groups(120)[0], [], _estimator.select

    def counted(rows, *arguments, **options):
        widths.append(rows.n_features)
        return select(rows, *arguments, **options)

    def scores(memory):
        grid = {"project__n_components": [1, 2], "project__population_size": [20, 40]}
        search = GridSearchCV(method().set_params(project__memory=memory), grid, cv=2, refit=False)
        return search.fit(X).cv_results_["mean_test_score"]

    expected = scores(None)
    monkeypatch.setattr(_estimator, "select", counted)
    assert_array_equal(scores(str(tmp_path)), expected)
    assert widths.count(4) == 2


def test_a_memory_keeps_the_warnings_and_is_keyed_by_what_changes_a_fit(tmp_path, monkeypatch):
    X, fits, select = three_groups(120)[0], [], _estimator.select
    monkeypatch.setattr(_estimator, "select", lambda *a, **k: fits.append(1) or select(*a, **k))
    hasty = ParsimoniousGaussianMixture(6, covariance_type="VVV", max_iter=2)

    def fit(**settings):
        transformer = PPGMMGATransformer(mixture=hasty, memory=str(tmp_path), random_state=0)
        with pytest.warns(ConvergenceWarning):
            return transformer.set_params(**settings).fit(X)

    first = fit()
    n_fits = len(fits)
    recalled = fit(n_jobs=1, verbose=1)
    assert len(fits) == n_fits
    assert (recalled.mixture_.n_jobs, recalled.mixture_.verbose) == (1, 1)
    assert_array_equal(recalled.mixture_.means_, first.mixture_.means_)
    monkeypatch.setattr("skppmem.__version__", "99.0.0")
    fit()
    assert len(fits) == 2 * n_fits


@pytest.mark.parametrize(
    ("make", "sound"), [(make_block_clusters, {3}), slow(make_two_group, {1, 2})]
)
def test_the_information_picks_a_sound_dimension(make, sound, tmp_path):
    pipeline, grid = (
        method().set_params(project__memory=str(tmp_path)),
        {"project__n_components": range(1, 6)},
    )
    search = GridSearchCV(pipeline, grid, scoring=cluster_information, cv=FOLDS, refit=False)
    assert search.fit(make(random_state=0)[0]).best_params_["project__n_components"] in sound


def test_the_information_of_clear_groups_is_their_entropy_less_the_price():
    X, shares = three_groups()[0], np.array([3, 2, 1]) / 6
    assert cluster_information(method(2).fit(X), X) == pytest.approx(
        -shares @ np.log(shares) - 0.2, abs=0.02
    )
    with pytest.raises(TypeError, match="scores a Pipeline"):
        cluster_information(KMeans(), X)


def test_a_column_that_is_coarse_in_part_of_its_range_makes_no_cluster(shared):
    X, y = shared.data("olive")
    project, cluster = method(2).fit(X)
    assert project.jittered_.tolist() == [7]
    assert all(len(set(X[cluster.labels_ == g, 7])) > 1 for g in range(cluster.n_clusters_))
    assert adjusted_rand_score(y, cluster.labels_) > 0.48


def test_items_that_cannot_tell_the_candidates_apart_are_told(shared):
    items = pd.read_csv(shared.path / "field/other/lsat7.csv")
    with pytest.warns(UserWarning, match="same log-likelihood.*use LatentClassModel"):
        ParsimoniousGaussianMixture(range(1, 6)).fit(items)


@pytest.mark.parametrize("unknown", [None, np.nan, pd.NA])
@pytest.mark.parametrize("names", [[0, 1, 2], ["a", "b", "c"]])
def test_a_partial_labelling_starts_from_the_labelled_rows(unknown, names):
    X, y = load_iris(return_X_y=True)
    some = [names[label] if i % 50 < 3 else unknown for i, label in enumerate(y)]
    partial, full = (
        ParsimoniousGaussianMixture(covariance_type="VEV", labels_init=x).fit(X) for x in (some, y)
    )
    assert_array_equal(partial.labels_, full.labels_)


def test_minus_one_stays_a_label_and_is_told_where_it_covers_most_rows():
    X, y = three_groups()
    with pytest.warns(UserWarning, match="Most rows have the label -1.*None or NaN"):
        fit = ParsimoniousGaussianMixture(labels_init=np.where(np.arange(240) < 60, y, -1)).fit(X)
    assert fit.n_components_ == 4
    assert ParsimoniousGaussianMixture(labels_init=-y).fit(X).n_components_ == 3
