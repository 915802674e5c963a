"""Small tables with mixed faults end in finite results or in one of our own errors.

Set SKPPMEM_FAULT_CASES to run more than the quick default.
"""

import os
import re
import traceback
import warnings

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from benchmarks.common import method
from skppmem import (
    LatentClassModel,
    MixtureClassifier,
    ModalEMClusterer,
    ParsimoniousGaussianMixture,
    ProjectionPursuitClusterer,
    standard_errors,
)
from tests.support import MODELS, fit_weighted


def with_wild_row(X, rng):
    X[rng.integers(len(X))] = rng.choice([9999, -1e9, 50])
    return X


FAULTS = {
    "round": lambda X, rng: X.round(),
    "scores": lambda X, rng: (X + 3).round().clip(1, 5),
    "zeros": lambda X, rng: X * (rng.random(X.shape) < 0.4),
    "censor": lambda X, rng: np.maximum(X, 0),
    "booleans": lambda X, rng: (X > 0).astype(float),
    "repeat": lambda X, rng: X[rng.integers(max(1, len(X) // 4), size=len(X))],
    "constant": lambda X, rng: np.c_[X, np.full(len(X), 0.1)],
    "duplicate": lambda X, rng: np.c_[X[:, -1], X],
    "near duplicate": lambda X, rng: np.c_[
        X, X[:, 0] + 10 ** rng.uniform(-9, -3) * rng.random(len(X))
    ],
    "total": lambda X, rng: np.c_[X, X.sum(axis=1)],
    "one-hot": lambda X, rng: np.c_[X, np.eye(3)[rng.integers(3, size=len(X))]],
    "wild": with_wild_row,
    "heavy tails": lambda X, rng: X * rng.standard_cauchy((len(X), 1)),
    "unit": lambda X, rng: X * 10.0 ** rng.integers(-12, 13),
    "units": lambda X, rng: X * 10.0 ** rng.integers(-12, 13, size=X.shape[1]),
    "offset": lambda X, rng: X + 1e9,
    "float32": lambda X, rng: X.clip(-1e30, 1e30).astype(np.float32).astype(float),
}


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_rows = draw(st.sampled_from([2, 3, 4, 6, 10, 17, 30, 60, 120]))
    X = rng.normal(size=(n_rows, draw(st.sampled_from([1, 2, 3, 5, 12]))))
    X[:, 0] += draw(st.sampled_from([0, 5, 1e4])) * rng.integers(3, size=n_rows)
    for fault in draw(st.lists(st.sampled_from(list(FAULTS)), max_size=4)):
        X = FAULTS[fault](X, rng)
    holes = rng.random(X.shape) < draw(st.sampled_from([0, 0, 0.05, 0.4]))
    weights = [None, None, rng.integers(4, size=len(X)), rng.lognormal(size=len(X)) * 10]
    return np.where(holes, np.nan, X), weights[draw(st.integers(0, 3))]


ESTIMATORS = {
    "mixture": st.builds(
        ParsimoniousGaussianMixture,
        st.sampled_from([None, "auto", 1, 3]),
        covariance_type=st.just("all") | st.sampled_from([*MODELS, "factor", "CUU", "UUU"]),
        noise=st.booleans(),
        criterion=st.sampled_from(["bic", "icl", "aic"]),
    ),
    "modal": st.builds(
        ModalEMClusterer,
        st.sampled_from([None, ParsimoniousGaussianMixture(noise=True)]),
        min_significance=st.sampled_from([None, 2]),
        denoise=st.booleans(),
        max_clusters=st.sampled_from([None, 2]),
    ),
    "pipeline": st.builds(
        lambda d, **settings: method(d).set_params(**settings),
        st.sampled_from([1, 2, 3, "auto"]),
        project__approximation=st.sampled_from(["ut", "var", "sote", "sample"]),
        project__scale=st.booleans(),
        project__index=st.sampled_from(["negentropy", "separation"]),
    ),
    "latent classes": st.builds(
        LatentClassModel, st.sampled_from([None, 1, 3]), n_init=st.just(3), random_state=st.just(0)
    ),
    "one call": st.builds(
        ProjectionPursuitClusterer, st.sampled_from([None, None, 2]), random_state=st.just(0)
    ),
}


def causes(estimator, X, weights):
    """Yield the words of each refusal whose cause this case really has."""
    weights = np.ones(len(X)) if weights is None else weights
    rows = X[(weights > 0) & ~np.isnan(X).all(axis=1)]
    n_distinct = len(np.unique(np.nan_to_num(rows, nan=0.123), axis=0))
    columns = [column[~np.isnan(column)] for column in rows.T]
    spreads = np.array([column.std() for column in columns if len(set(column)) > 1])
    settings = estimator.get_params()
    if not weights.any():
        yield "sample_weight is zero"
    if not len(rows):
        yield "no value that counts"
    if not all(map(len, columns)):
        yield "no (observed )?value|is empty"
    if n_distinct < 2 or not spreads.size or weights.sum() < 2:
        yield "constant|distinct|1 sample|sums? to"
    if settings.get("n_clusters") and (n_distinct < 4 or weights.sum() < 4):
        yield "n_clusters"
    if settings.get("project__scale") is False and spreads.size and np.ptp(np.log10(spreads)) > 5:
        yield "scale=True"
    if isinstance(d := settings.get("project__n_components"), int) and d > 1:
        yield f"n_components={d}"
    is_narrowed = (
        settings.get("n_components") == 3 or settings.get("covariance_type", "all") != "all"
    )
    if is_narrowed or n_distinct < 10:
        yield r"\n- .*: .*(too few|fewer than|collapse|narrow|factor)"
    if settings.get("n_components") == 3:
        yield "3 classes cannot be fitted"
    if settings.get("noise") or settings.get("mixture__noise"):
        yield "noise=False"


TEXTS = ("column_kinds_", "class_models_")


def assert_finite(fit):
    for name, value in vars(fit).items():
        if hasattr(value, "fit"):
            assert_finite(value)
        elif name.endswith("_") and name not in TEXTS and isinstance(value, float | np.ndarray):
            assert np.isfinite(value).all(), name


def assert_is_ours(error):
    last = traceback.extract_tb(error.__traceback__)[-1]
    if "skppmem" not in last.filename or not last.line.startswith("raise ValueError("):
        raise error
    event(f"refused in {last.name}")


many_cases = settings(
    max_examples=int(os.environ.get("SKPPMEM_FAULT_CASES", "30")), deadline=60_000
)


@pytest.mark.parametrize("kind", ESTIMATORS)
@many_cases
@given(table=tables(), data=st.data())
def test_a_fit_is_finite_or_explains_itself(kind, table, data):
    X, weights = table
    estimator, before = data.draw(ESTIMATORS[kind]), X.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # ours; NumPy's are errors in every test
        try:
            fit_weighted(estimator, X, weights)
        except ValueError as error:
            assert_is_ours(error)
            assert any(re.search(text, str(error)) for text in causes(estimator, X, weights)), error
            return
        labels = (estimator[-1] if kind == "pipeline" else estimator).labels_
        assert np.array_equal(estimator.predict(X), labels)
        assert np.allclose(estimator.predict_proba(X).sum(axis=1), 1)
        assert np.isfinite(estimator.score(X))
    assert np.array_equal(X, before, equal_nan=True)
    for step in estimator if kind == "pipeline" else [estimator]:
        assert_finite(step)
        assert not re.search(r"\bnan\b", step.summary())


@many_cases
@given(
    table=tables(),
    classifier=st.builds(
        MixtureClassifier,
        st.sampled_from([1, 2, (1, 2, 3)]),
        covariance_type=st.just("all") | st.sampled_from(MODELS),
        unknown_label=st.just(-1),
    ),
    shares=st.sampled_from([(0, 0.5, 0.5, 0), (0, 0.6, 0.35, 0.05), (0.7, 0.1, 0.1, 0.1)]),
    follows_first_column=st.booleans(),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_classifier_is_finite_or_explains_itself(table, classifier, shares, follows_first_column):
    X, weights = table
    y = np.random.default_rng(len(X)).choice([-1, 0, 1, 2], len(X), p=shares)
    if follows_first_column:
        is_labelled = y >= 0
        ranks = X[is_labelled, 0].argsort().argsort()
        y[is_labelled] = np.sort(y[is_labelled])[ranks]
    before = X.copy(), y.copy()
    try:
        classifier.fit(X, y, sample_weight=weights)
    except ValueError as error:
        assert_is_ours(error)
        known_causes = [*causes(classifier, X, weights), "only one class|no labelled row|Every val"]
        assert any(re.search(text, str(error)) for text in known_causes), error
        return
    assert_finite(classifier)
    assert np.allclose(classifier.predict_proba(X).sum(axis=1), 1)
    assert np.isfinite(classifier.score_samples(X)).all()
    assert not re.search(r"\bnan\b", classifier.summary())
    np.testing.assert_equal((X, y), before)


@many_cases
@given(table=tables(), mixture=ESTIMATORS["mixture"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_standard_errors_are_finite_or_explain_themselves(table, mixture):
    X, weights = table
    try:
        mixture.fit(X, sample_weight=weights)
    except ValueError:
        return
    try:
        errors = standard_errors(mixture, X, n_resamples=6, sample_weight=weights, random_state=0)
    except ValueError as error:
        assert_is_ours(error)
        # A fit that was chosen on fewer rows, or has variances 10⁴⁰ apart, may not be at rest.
        is_at_rest = mixture.converged_ and mixture._evidence is None
        is_at_rest &= np.ptp(np.log10(np.einsum("kii->ki", mixture.covariances_))) < 40
        assert "resamples failed" in str(error) or not is_at_rest
        return
    assert np.isfinite([errors[name] for name in ("standard_error", "low", "high")]).all()
