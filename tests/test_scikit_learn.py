"""The estimators as citizens of scikit-learn."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks.common import method
from skppmem import (
    LatentClassModel,
    MixtureClassifier,
    ModalEMClusterer,
    ParsimoniousGaussianMixture,
    PPGMMGATransformer,
    ProjectionPursuitClusterer,
    TableEncoder,
)
from skppmem.datasets import make_block_clusters
from tests.support import log_density, slow, three_groups


def expected_failures(estimator):
    """For sparse input, see tests/pursuit/test_sparse.py instead."""
    reason = "the check takes whatever has predict_proba for a classifier of its own y"
    names = ["check_estimator_sparse_array", "check_estimator_sparse_matrix"]
    takes_sparse = isinstance(estimator, ProjectionPursuitClusterer | LatentClassModel)
    return dict.fromkeys(names * takes_sparse, reason)


@parametrize_with_checks(
    [
        ParsimoniousGaussianMixture(),
        PPGMMGATransformer(),
        ModalEMClusterer(),
        ProjectionPursuitClusterer(),
        TableEncoder(),
        LatentClassModel(),
        MixtureClassifier(),
        MixtureClassifier([1, 2], unknown_label="?"),
    ],
    expected_failed_checks=expected_failures,
)
@pytest.mark.filterwarnings("ignore:All the numbers of components")  # on a few whole numbers
@pytest.mark.filterwarnings("ignore:.* more than the table can identify")  # likewise
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("scoring", [None, slow("adjusted_rand_score")])
@pytest.mark.slow  # docs/tuning.md runs a search like it
def test_grid_search_picks_three_dimensions_for_the_block(scoring):
    X, y = make_block_clusters(random_state=0)
    grid = {"project__n_components": [1, 2, 3], "project__population_size": [20, 60]}
    search = GridSearchCV(method(), grid, scoring=scoring, cv=3, error_score="raise")
    search.fit(X, y if scoring else None)
    assert search.best_params_["project__n_components"] == 3


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_names_survive_and_set_output_works(library):
    X = load_wine(as_frame=True).data
    frame = StandardScaler().set_output(transform=library).fit_transform(X)
    if not hasattr(StandardScaler().fit(frame), "feature_names_in_"):
        pytest.skip(f"this scikit-learn cannot read the column names of this {library}")
    pipeline = method().set_output(transform=library).fit(X)
    names = ["ppgmmgatransformer0", "ppgmmgatransformer1"]
    assert list(pipeline.feature_names_in_) == list(X.columns)
    assert list(pipeline[0].transform(X).columns) == list(pipeline[1].feature_names_in_) == names
    assert_array_equal(pipeline.predict(X), pipeline[1].labels_)
    assert "PP1" in pipeline[1].summary()


def test_nested_settings_reach_a_copy_of_the_users_mixture():
    mixture = ParsimoniousGaussianMixture(3)
    pipeline = clone(method().set_params(project__mixture=mixture))
    pipeline.set_params(project__mixture__covariance_type="EVV").fit(three_groups()[0])
    assert pipeline[0].mixture_.covariance_type_ == "EVV"
    assert not hasattr(pipeline[0].mixture, "means_")


@pytest.mark.parametrize("family", [GaussianMixture, BayesianGaussianMixture])
def test_scikit_learns_mixtures_serve_and_the_global_random_state_stays(family):
    X, y = three_groups()
    mixture = family(n_components=3, n_init=3)
    before = np.random.get_state()  # noqa: NPY002
    labels = method().set_params(project__mixture=mixture, cluster__mixture=mixture).fit_predict(X)
    method().fit(X)[0].mixture_.sample(3)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert adjusted_rand_score(y, labels) == 1


def test_a_frozen_mixture_is_used_as_it_is():
    mixture = GaussianMixture(2, random_state=0).fit(three_groups(seed=1)[0])
    fit = clone(ModalEMClusterer(FrozenEstimator(mixture))).fit(three_groups()[0])
    assert_array_equal(fit.mixture_.means_, mixture.means_)
    with pytest.raises(ValueError, match="fitted to 4 features, but X has 5"):
        fit.fit(three_groups(n_features=5)[0])


@pytest.mark.parametrize("kind", [ModalEMClusterer, PPGMMGATransformer, ProjectionPursuitClusterer])
def test_the_source_of_a_class_can_be_shown(kind):
    assert inspect.getsource(kind).startswith(f"class {kind.__name__}(")


def test_a_bayesian_mixture_stands_for_its_point_estimates():
    X = three_groups()[0]
    mixture = BayesianGaussianMixture(n_components=3, random_state=0).fit(X)
    expected = log_density(X, mixture.weights_, mixture.means_, mixture.covariances_)
    found = ModalEMClusterer(FrozenEstimator(mixture)).fit(X).score_samples(X)
    np.testing.assert_allclose(found, expected)
