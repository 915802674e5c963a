"""Latent classes of tables as users have them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from benchmarks.items import symptoms
from skppmem import LatentClassModel, OutlierWarning, plot
from tests.support import customers, tickets


def model(n_components=2, **settings):
    return LatentClassModel(n_components, **{"n_init": 4, "random_state": 0} | settings)


def answers(n_rows=300):
    X, y = symptoms(0, n_rows, 2, 6, 0.85)
    return pd.DataFrame(np.where(X, "yes", "no")).add_prefix("q"), y


def profile_of(fit, column):
    profiles = pd.DataFrame(fit.profiles_)
    return profiles[profiles["column"] == column]


def test_whole_numbers_of_up_to_ten_values_are_categories_unless_overruled():
    X, _ = answers()
    rng = np.random.default_rng(0)
    X = X.iloc[:, :1].assign(
        flag=rng.random(300) < 0.5,
        ten=rng.integers(10, size=300) * 5.0,
        eleven=rng.integers(11, size=300),
        halves=rng.integers(4, size=300) / 2,
        typed=rng.integers(1, 4, size=300).astype(str),
        id=[f"P{i}" for i in range(300)],
    )
    fit = model(1).fit(X)
    kinds = ["category", "category", "category", "number", "number", "category", "ignored"]
    assert fit.column_kinds_.tolist() == kinds
    assert fit.n_parameters_ == 1 + 1 + 9 + 2 + 2 + 2
    assert profile_of(fit, "ten")["level"].tolist() == list(range(0, 50, 5))
    assert "as numbers: eleven, halves; as categories: q0, flag, ten, typed" in fit.summary()

    overruled = {"ten": "number", "eleven": "category", "halves": "category", "q0": "ignored"}
    fit = model(1, column_kinds=overruled).fit(X)
    assert fit.n_parameters_ == 1 + 2 + 10 + 3 + 2
    shares = X["eleven"].value_counts(normalize=True).sort_index()
    assert_allclose(profile_of(fit, "eleven")["value"], shares)


def test_the_profiles_are_the_posterior_means_in_the_users_units():
    X, y = customers(300)
    fit = model(3).fit(X)
    assert adjusted_rand_score(y, fit.labels_) > 0.97
    posterior = fit.predict_proba(X)
    for column, level in ("age", None), ("basket", None), ("channel", "web"):
        seen = X[column].notna().to_numpy()
        values = X[column][seen] if level is None else X[column][seen] == level
        rows = profile_of(fit, column)
        rows = rows if level is None else rows[rows["level"] == level]
        expected = values.to_numpy(float) @ posterior[seen] / posterior[seen].sum(axis=0)
        assert_allclose(rows["value"], expected, rtol=1e-4)


def test_an_ordered_category_keeps_its_order_and_an_unused_level_costs_nothing():
    levels = ["low", "middle", "high", "extreme"]
    column = pd.Categorical(["high", "low", "middle"] * 5, levels, ordered=True)
    fit = model(1).fit(pd.DataFrame({"a": column, "b": ["x", "y", "y", "x", "y"] * 3}))
    assert profile_of(fit, "a")["level"].tolist() == levels[:3]
    assert fit.n_parameters_ == 3


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: pl.DataFrame(X.to_dict("list")),
        lambda X: pa.table(X.to_dict("list")),
        lambda X: X.to_numpy(),
        lambda X: X.astype("category"),
        lambda X: sparse.csr_array((X == "yes").to_numpy(float)),
        lambda X: dd.from_pandas(X.astype(object), npartitions=3),
    ],
)
def test_each_container_gives_the_same_classes(convert):
    X, _ = answers()
    expected = model().fit(X)
    fit = model().fit(convert(X))
    assert_array_equal(np.asarray(fit.labels_), expected.labels_)
    found = np.asarray(fit.predict_proba(convert(X)))
    assert_allclose(found, expected.predict_proba(X), atol=1e-3)


def test_a_wide_sparse_matrix_is_its_dense_one():
    X = symptoms(0, 700, 2, 150, 0.6)[0]
    assert_allclose(model().fit(sparse.csr_array(X)).bic_, model().fit(X).bic_)


def test_codes_and_unseen_levels_are_missing():
    X = symptoms(0, 300, 2, 6, 0.85)[0].astype(float)
    holed = X.copy()
    holed[::5, 0] = np.nan
    coded = np.nan_to_num(holed, nan=9)
    fit = model().fit(holed)
    assert_allclose(model(missing_values=[9]).fit(coded).bic_, fit.bic_)
    with pytest.warns(UserWarning, match="Column 0 has the level 9.0 in 20% of these rows"):
        assert_allclose(fit.predict_proba(coded), fit.predict_proba(holed))
    assert_allclose(fit.predict_proba(np.full((1, 6), np.nan))[0], fit.weights_)


def test_free_text_is_left_out_with_a_message():
    X, _ = answers()
    with_text = X.assign(note=tickets(300)[0])
    with pytest.warns(UserWarning, match="cannot model column 'note': free text"):
        fit = model().fit(with_text)
    assert fit.column_kinds_[-1] == "ignored"
    assert_allclose(fit.predict_proba(with_text), model().fit(X).predict_proba(X))
    with pytest.raises(ValueError, match="no column that"), pytest.warns(UserWarning):
        model().fit(with_text[["note"]])


def test_tags_are_flags():
    flags = symptoms(0, 300, 2, 6, 0.7)[0]
    names = np.array(["ache", "cough", "fever", "rash", "thirst", "wheeze"])
    X = pd.DataFrame({"symptoms": [names[row == 1].tolist() for row in flags]})
    fit = model().fit(X)
    assert_allclose(fit.bic_, model().fit(flags).bic_, atol=1e-3)
    drawn, _ = fit.sample(2000)
    assert abs(drawn["symptoms"].map(len).mean() - flags.sum(axis=1).mean()) < 0.1
    assert abs(fit.score(drawn) - fit.score(X)) < 0.1


def test_samples_are_like_the_table_and_can_be_read_again():
    X, _ = customers(300)
    fit = model(3).fit(X)
    drawn, labels = fit.sample(3000)
    assert drawn.columns.tolist() == X.columns.tolist()
    assert np.mean(fit.predict(drawn) == labels) > 0.97
    again = model(3).fit(drawn)
    assert_allclose(again.weights_, fit.weights_, atol=0.03)
    assert_allclose(again.profiles_["effect"], fit.profiles_["effect"], atol=0.15)
    assert_array_equal(
        np.unique(model().fit(np.eye(4)[[0, 1, 2, 3] * 9] * 7).sample(50)[0]), [0, 7]
    )


def test_a_wild_number_is_left_out_and_labelled():
    X, y = answers()
    X["age"] = np.random.default_rng(0).normal(40 + 10 * y, 5)
    X.loc[7, "age"] = 1e6
    with pytest.warns(OutlierWarning, match="row 7"):
        fit = model().fit(X)
    assert_allclose(fit.bic_, model().fit(X.drop(index=7)).bic_)
    assert_array_equal(fit.labels_, fit.predict(X))


@pytest.mark.parametrize(
    "setting",
    [
        {"n_components": 0},
        {"n_components": "auto"},
        {"n_init": 0},
        {"criterion": "gini"},
        {"tol": -1},
        {"max_iter": 0},
        {"column_kinds": {"nowhere": "number"}},
        {"column_kinds": {"q0": "ordinal"}},
    ],
    ids=str,
)
def test_a_bad_setting_is_named_and_leaves_the_fit(setting):
    X, _ = answers()
    fit = model().fit(X)
    before = fit.predict_proba(X)
    with pytest.raises(ValueError, match=next(iter(setting))):
        fit.set_params(**setting).fit(X)
    assert_array_equal(fit.predict_proba(X), before)


def test_too_many_levels_are_refused():
    X = np.arange(12_000).repeat(2)[:, None]
    with pytest.raises(ValueError, match=r"12000 levels.*merge rare levels"):
        model(column_kinds={0: "category"}).fit(X)


def test_a_grid_search_finds_the_count_by_held_out_rows():
    X = symptoms(0, 900, 3, 8, 0.85)[0]
    search = GridSearchCV(model(), {"n_components": [1, 2, 3]}, cv=3).fit(X)
    assert search.best_params_ == {"n_components": 3}


def test_the_profile_plot_has_a_line_of_probabilities_for_each_class():
    X, _ = answers()
    fit = model().fit(X.rename(columns={"q0": "$cost$"}))
    ax = plot.profiles(make_pipeline(fit), ax=Figure().subplots())
    of_yes = fit.profiles_["value"][fit.profiles_["level"] == "yes"].reshape(2, 6)
    assert_allclose([line.get_ydata() for line in ax.lines], of_yes)
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert names[:2] == [r"\$cost\$: yes", "q1: yes"]
    assert ax.get_legend().get_texts()[0].get_text() == f"class 0 ({fit.weights_[0]:.0%})"


def test_the_profile_plot_gives_numbers_their_own_axis_and_keeps_to_sixty_places():
    figure = Figure()
    ax = plot.profiles(model(3).fit(customers(300)[0]), ax=figure.subplots())
    assert [each.get_ylabel()[:4] for each in figure.axes] == ["prob", "mean"]
    assert len(ax.get_xticklabels()) == 1 + 3 + 4 + 4
    wide = Figure(figsize=(14, 5)).subplots()
    ax = plot.profiles(model().fit(symptoms(0, 300, 2, 70, 0.7)[0]), ax=wide)
    assert len(ax.get_xticklabels()) == 60 and "60 of 70" in ax.get_xlabel()


def test_the_selection_plot_draws_the_criteria_and_rings_the_choice():
    fit = model(range(1, 5)).fit(answers()[0])
    ax = plot.selection(fit, ax=Figure().subplots())
    results = fit.selection_results_
    expected = [results[name] for name in ("bic", "sabic", "aic")]
    assert_allclose([line.get_ydata() for line in ax.lines], expected)
    assert_allclose(ax.collections[0].get_offsets(), [[2, fit.bic_]])
