"""Standard errors by the bootstrap: against formulas, refits one by one, simulation and R."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from benchmarks.classifier import covered, ratios_to_r
from benchmarks.untidy import with_holes
from skppmem import OutlierWarning, ParsimoniousGaussianMixture, standard_errors
from skppmem._gaussians import Gaussians
from skppmem._sample.table import examine
from skppmem.resampling._draws import draw_weights
from skppmem.resampling._refits import Refits, _matching_order
from tests.support import MODELS, random_parameters, three_groups

X, Y = three_groups(300, 3)
X[:, 0] += 10 * Y  # so far apart that no row's group is in doubt
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
MIXTURE = ParsimoniousGaussianMixture(3, covariance_type="VVV").fit(FRAME)


def table_of(mixture, rows, **options):
    return pd.DataFrame(standard_errors(mixture, rows, **{"random_state": 0, **options}))


def errors_of_means(mixture, rows):
    means = table_of(mixture, rows).query("parameter == 'mean'")
    return means["standard_error"].to_numpy().reshape(mixture.means_.shape)


def test_far_groups_have_the_textbook_errors():
    table = table_of(MIXTURE, FRAME, n_resamples=3000)
    for row in table.itertuples():
        members = FRAME[row.component == Y]
        centred = members - members.mean()
        if row.parameter == "weight":
            values = pd.Series(row.component == Y, dtype=float)
        elif row.parameter == "mean":
            values = members[row.column]
        else:
            values = centred[row.column] * centred[row.level]
        assert row.estimate == pytest.approx(values.mean(), abs=0.02)
        assert row.standard_error == pytest.approx(values.sem(), rel=0.12)
        assert row.high - row.low == pytest.approx(2 * 1.96 * row.standard_error, rel=0.06)


def test_the_table_names_each_parameter_once():
    table = standard_errors(MIXTURE, FRAME, n_resamples=9)
    assert list(table) == [
        *("component", "parameter", "column", "level"),
        *("estimate", "standard_error", "low", "high"),
    ]
    assert_array_equal(table["component"], np.repeat([0, 1, 2], 10))
    assert table["parameter"][:10].tolist() == ["weight", *["mean"] * 3, *["covariance"] * 6]
    assert table["column"][:10].tolist() == [None, *"abc", *"aaabbc"]
    assert table["level"][:10].tolist() == [*[None] * 4, *"abcbcc"]
    assert table["estimate"][15] == MIXTURE.covariances_[1, 0, 1]

    diagonal = ParsimoniousGaussianMixture(3, covariance_type="EEI").fit(X)
    variances = table_of(diagonal, X, n_resamples=9).query("parameter == 'covariance'")
    assert variances["column"].tolist() == variances["level"].tolist() == ["x0", "x1", "x2"] * 3


def test_a_lower_confidence_level_gives_narrower_intervals():
    table = table_of(MIXTURE, FRAME, confidence_level=0.5)
    assert_allclose(table["high"] - table["low"], 2 * 0.6745 * table["standard_error"], rtol=0.15)


@pytest.mark.parametrize(
    ("model", "n_features", "holes"),
    [
        *((model, 3, 0) for model in MODELS),
        *(("EEE", 3, 0.1), ("VVI", 3, 0.1), ("VVV", 3, 0.1)),
        *(("VEE", 26, 0), ("EEE", 40, 0), ("CCU", 6, 0), ("UUC", 6, 0.05)),
    ],
)
def test_a_batch_of_refits_equals_fits_of_each_resample_alone(model, n_features, holes):
    rows, y = three_groups(360, n_features)
    rng = np.random.default_rng(1)
    rows += np.outer(rng.normal(size=360), rng.normal(size=n_features)) * (1 + y[:, None] / 2)
    rows = with_holes(rows * np.linspace(10, 20, n_features) + 500, holes)
    mixture = ParsimoniousGaussianMixture(
        covariance_type=model, labels_init=y, n_factors=1, tol=1e-10
    )
    mixture.fit(rows)
    table = examine(rows, np.ones(360))
    refits = Refits.of(mixture, table)
    together, failures = refits.run(3, seed=0)
    assert not failures

    # The tolerances are about a tenth of a standard error.
    mixture.set_params(labels_init=mixture.predict(table.rows.X))
    for b, weights in enumerate(draw_weights(table.rows.weights, 3, seed=0)):
        mixture.fit(table.rows.X, sample_weight=weights)
        assert_allclose(together.means[3 * b : 3 * b + 3], mixture.means_, atol=0.3)
        assert_allclose(together.full_covariances[3 * b : 3 * b + 3], mixture.covariances_, atol=8)


@pytest.mark.parametrize("size", [2, 5])
def test_components_are_matched_even_where_only_their_covariances_differ(size):
    rng = np.random.default_rng(0)
    weights, means, covariances = random_parameters(rng, size, 3, spread=0)
    shuffled = np.concatenate([rng.permutation(size) for _ in range(20)])
    refits = Gaussians(weights[shuffled], means[shuffled] + 0.01, 1.1 * covariances[shuffled])
    order = _matching_order(refits, Gaussians(weights, means, covariances))
    assert_array_equal(shuffled[order], np.tile(np.arange(size), 20))


def test_weights_are_repeats_and_neither_order_nor_workers_change_anything():
    counts = np.random.default_rng(0).integers(4, size=300)
    mixture = ParsimoniousGaussianMixture(3, covariance_type="EEE").fit(X, sample_weight=counts)
    before = pickle.dumps(mixture)
    weighted = table_of(FrozenEstimator(mixture), X, sample_weight=counts, n_jobs=2)
    pd.testing.assert_frame_equal(weighted, table_of(mixture, X.repeat(counts, axis=0)[::-1]))
    assert pickle.dumps(mixture) == before


@pytest.mark.parametrize("count", [4, 6.25, 1e6])
def test_errors_shrink_with_the_root_of_the_count(count):
    weighted = table_of(MIXTURE, FRAME, sample_weight=count)["standard_error"]
    assert_allclose(weighted * count**0.5, table_of(MIXTURE, FRAME)["standard_error"], rtol=0.15)


def test_holes_widen_the_errors_of_their_column_alone():
    holed = X.copy()
    holed[np.random.default_rng(0).random(300) < 0.75, 2] = np.nan
    mixture = ParsimoniousGaussianMixture(3, covariance_type="EEI")
    ratios = errors_of_means(mixture.fit(holed), holed) / errors_of_means(mixture.fit(X), X)
    assert_allclose(ratios.mean(axis=0), [1, 1, 2], rtol=0.15)


def test_noise_has_a_weight_and_an_error():
    rng = np.random.default_rng(0)
    rows = np.r_[X, rng.uniform(-30, 30, (100, 3))]
    mixture = ParsimoniousGaussianMixture(3, covariance_type="EII", noise=True).fit(rows)
    noise = table_of(mixture, rows).iloc[-1]
    assert (noise["component"], noise["parameter"]) == (-1, "weight")
    assert noise["estimate"] == pytest.approx(mixture.noise_weight_)
    assert noise["standard_error"] == pytest.approx((0.25 * 0.75 / 400) ** 0.5, rel=0.1)


def test_outliers_and_redundant_columns_are_treated_as_in_the_fit():
    rows = np.c_[X, 2 * X[:, 0], np.ones(300)]
    rows = np.r_[rows, [[1e4, 0, 0, 2e4, 1]]]
    with pytest.warns(OutlierWarning):
        mixture = ParsimoniousGaussianMixture(3, covariance_type="VVV").fit(rows)
    means = errors_of_means(mixture, rows)
    assert_allclose(means[:, :3], errors_of_means(MIXTURE, FRAME), rtol=0.15)
    assert_allclose(means[:, 3:], np.c_[2 * means[:, 0], np.zeros(3)], atol=1e-12)


def test_failed_resamples_are_counted_with_their_reasons():
    rows = np.r_[X[Y == 0, :1], X[Y == 1, :1][:5] + 10]
    mixture = ParsimoniousGaussianMixture(2, covariance_type="V").fit(rows)
    with pytest.warns(UserWarning, match="fewer than the 4 samples") as caught:
        table = table_of(mixture, rows)
    message = str(caught[0].message)
    n_failed = int(re.match(r"(\d+) of 999 resamples failed", message)[1])
    assert sum(map(int, re.findall(r"^- (\d+):", message, re.M))) == n_failed
    # A Poisson count with mean 5 is under 4 with probability 0.265.
    assert 230 < n_failed < 310
    assert np.isfinite(table["standard_error"]).all()


def test_no_resample_that_converges_is_an_error():
    mixture = pickle.loads(pickle.dumps(MIXTURE)).set_params(max_iter=1)
    with pytest.raises(ValueError, match=r"9 of 9 resamples failed:\n- 9: .*max_iter=1"):
        standard_errors(mixture, FRAME, n_resamples=9)


def test_progress_is_shown(capsys):
    standard_errors(MIXTURE, FRAME, n_resamples=20, verbose=1)
    assert "20/20" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": FRAME[:200]}, "not a converged fit to X"),
        ({"X": FRAME * 1.1}, "not a converged fit to X"),
        ({"sample_weight": np.arange(300) % 3}, "not a converged fit to X"),
        ({"X": FRAME[["b", "a", "c"]]}, "same order"),
        ({"n_resamples": 1}, "n_resamples"),
        ({"n_resamples": 10**8}, "too much memory"),
        ({"confidence_level": 95}, "confidence_level"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        standard_errors(MIXTURE, **{"X": FRAME, **options})


def test_only_a_fitted_mixture_is_taken():
    with pytest.raises(TypeError, match=r"model\[-1\]"):
        standard_errors(make_pipeline(MIXTURE), FRAME)
    with pytest.raises(NotFittedError):
        standard_errors(ParsimoniousGaussianMixture(), FRAME)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["apart", "overlapping"])
def test_intervals_cover_the_truth(design):
    shares = np.mean([covered(design, seed, n_resamples=199) for seed in range(200)], axis=0)
    assert ((shares >= 0.92) & (shares <= 0.98)).all()


@pytest.mark.parametrize("name", ["iris", "thyroid", "banknote"])
def test_they_are_those_of_mclust(shared, name):
    assert_allclose(ratios_to_r(shared, name), 1, atol=0.15)
