"""Labels of any type, errors, and life among scikit-learn's tools."""

import datetime
import enum
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from skppmem import MixtureClassifier, TableEncoder
from tests.support import customers, three_groups

X, Y = three_groups(60, 2)
Color = enum.Enum("Color", "red green blue")

LABELS = {
    "text": ["none", "NA", ""],
    "negative": [-1, 0, 7],
    "whole floats": [1.0, 2.0, 3.0],
    "long": [2**60, 2**60 + 1, 2**60 + 2],
    "dates": [datetime.date(2020, month, 1) for month in (3, 2, 1)],
    "mixed": ["a", 1, "1"],
    "enum": list(Color),
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("container", [list, pd.Series, pd.Categorical, pd.DataFrame])
@pytest.mark.filterwarnings("ignore:A column-vector y")
def test_labels_come_back_as_they_were_given(kind, container):
    labels = [LABELS[kind][g] for g in Y]
    fit = MixtureClassifier().fit(X, container(labels))
    assert fit.predict(X).tolist() == fit.transduction_.tolist() == labels
    assert fit.score(X, labels) == 1
    assert fit.classes_[fit.predict_proba(X).argmax(axis=1)].tolist() == labels
    assert "3 classes" in fit.summary()


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_nulls_of_other_libraries_are_unlabelled(library):
    module = pytest.importorskip(library)
    labels = [None if i % 5 == 0 else int(g) for i, g in enumerate(Y)]
    column = module.Series(labels) if library == "polars" else module.array(labels)
    fit = MixtureClassifier(unknown_label=np.nan).fit(X, column)
    assert_array_equal(fit.transduction_, Y)
    assert fit.classes_.dtype.kind == "i"


IS_KNOWN = np.arange(60) % 5 > 0
NAMES = np.array(["a", "b", "c"])[Y]


@pytest.mark.parametrize(
    ("y", "unknown_label"),
    [
        (np.where(IS_KNOWN, Y, np.nan), np.nan),
        (np.ma.array(Y, mask=~IS_KNOWN), np.nan),
        (pd.Series(Y, dtype="Int64").where(IS_KNOWN), pd.NA),
        (pd.Series(NAMES, dtype="category").where(IS_KNOWN), np.nan),
        (np.where(IS_KNOWN, NAMES, "?"), "?"),
        (np.where(IS_KNOWN, NAMES, "-1"), -1),
        (np.where(IS_KNOWN, NAMES.astype(object), -1), -1),
        (np.where(IS_KNOWN, Y + 1, 0), 0),
        (np.where(IS_KNOWN, Y, 0.5), 0.5),
    ],
)
def test_every_way_to_say_unknown_gives_one_fit(y, unknown_label):
    expected = MixtureClassifier(unknown_label=-1).fit(X, np.where(IS_KNOWN, Y, -1))
    fit = MixtureClassifier(unknown_label=unknown_label).fit(X, y)
    assert_array_equal(fit.predict_proba(X), expected.predict_proba(X))


def test_rows_of_weight_zero_make_no_class_and_empty_rows_no_difference():
    expected = MixtureClassifier().fit(X, Y)
    more = np.r_[X, [[9, 9], [np.nan, np.nan]]]
    fit = MixtureClassifier().fit(more, np.r_[Y, 5, 0], sample_weight=np.r_[np.ones(60), 0, 1])
    assert_array_equal(fit.classes_, [0, 1, 2])
    assert_allclose(fit.predict_proba(X), expected.predict_proba(X))


@pytest.mark.parametrize(
    ("rows", "y", "message"),
    [
        (X, None, "requires y"),
        (X, Y[:59], "each of the 60 rows"),
        (X, np.c_[Y, Y], "each of the 60 rows"),
        (X, pd.Series([[g] for g in Y]), "single label"),
        (X, Y + 0.5, "continuous"),
        (X, np.r_[Y[:59], np.nan], "no label .* in row 59.*unknown_label"),
        (X, [None, *NAMES[1:]], "no label .* in row 0"),
        (X, ["a"] * 60, "only one class, 'a'"),
        (X, np.full(60, -1), "no labelled row"),
        (np.where(Y[:, None] == 1, np.nan, X), NAMES, "missing in the rows of class 'b'"),
        (X[:3], ["a", "b", "c"], "No classifier could be fitted"),
    ],
)
def test_bad_labels_are_explained_and_leave_the_fit_as_it_was(rows, y, message):
    fit = MixtureClassifier(unknown_label=-1).fit(X, Y)
    before = pickle.dumps(fit)
    with pytest.raises(ValueError, match=message):
        fit.fit(rows, y)
    assert pickle.dumps(fit) == before


@pytest.mark.parametrize(
    "setting",
    [
        *({"n_components": value} for value in (0, None, "auto", [], 1.5)),
        *({"covariance_type": value} for value in ("XYZ", "factor", ["EEE", "CCU"])),
        {"unknown_label": [-1, 99]},
        {"tol": -1},
        {"max_iter": 0},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        MixtureClassifier(**setting).fit(X, Y)


def test_labels_in_another_order_and_too_few_iterations_are_reported():
    with pytest.warns(UserWarning, match="index of y is in another order"):
        MixtureClassifier().fit(pd.DataFrame(X), pd.Series(Y)[::-1])
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        MixtureClassifier(covariance_type="VVE", max_iter=2).fit(*load_iris(return_X_y=True))
    with pytest.raises(NotFittedError):
        MixtureClassifier().summary()


def test_it_takes_a_mixed_table_after_the_encoder_in_a_grid_search():
    table, y = customers(300)
    pipeline = make_pipeline(TableEncoder(), MixtureClassifier())
    grid = {"mixtureclassifier__n_components": [1, (1, 2)]}
    search = GridSearchCV(pipeline, grid, cv=3, scoring="roc_auc_ovr", error_score="raise")
    assert search.fit(table, y).best_score_ > 0.99
    assert cross_val_score(pipeline, table, y, cv=3).min() > 0.97


def test_progress_is_shown_only_if_asked_for(capsys):
    MixtureClassifier([1, 2]).fit(X, Y)
    assert not capsys.readouterr().err
    MixtureClassifier(verbose=1).fit(X, Y)
    assert "one Gaussian a class" in capsys.readouterr().err
