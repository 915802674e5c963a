"""What users store opens again: in another process, and in every later release."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skppmem
from benchmarks.common import one_call
from skppmem import ModalEMClusterer
from skppmem._stored import former_classes
from skppmem._utils import storable
from skppmem._utils.storable import FORMAT_VERSION
from tests.stored import cells, rare_parts, tables
from tests.stored.make import FOLDER, answers, fitted
from tests.support import three_groups

ELSEWHERE = """
import pickle, sys, joblib
from tests.stored.make import answers
load = {"pickle": pickle.load, "joblib": joblib.load}[sys.argv[1]]
with open(sys.argv[2], "rb") as file:
    sys.stdout.buffer.write(pickle.dumps(answers(load(file))))
"""


@pytest.fixture(scope="module")
def estimators():
    return fitted()


@pytest.mark.parametrize("library", [pickle, joblib], ids=lambda library: library.__name__)
def test_another_process_gives_the_same_answers(estimators, library, tmp_path):
    with (tmp_path / "stored").open("wb") as file:
        library.dump(estimators, file)
    command = [sys.executable, "-c", ELSEWHERE, library.__name__, str(tmp_path / "stored")]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    np.testing.assert_equal(pickle.loads(output), answers(estimators))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_whole(estimators, version):
    stored, expected = joblib.load(FOLDER / f"format_{version}.joblib")
    found = answers(stored)
    for name, value in expected.items():
        assert_allclose(found[name], value, atol=1e-8, err_msg=name)
    for name in stored.keys() - {"pipeline"}:
        assert vars(stored[name]).keys() == vars(estimators[name]).keys()
        assert "nan" not in stored[name].summary()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_each_kind_of_table_gives_the_answers_that_it_gave(version):
    stored, expected = joblib.load(FOLDER / f"format_{version}_tables.joblib")
    found = tables.answers(pickle.loads(pickle.dumps(stored)))
    for name, value in expected.items():
        if name.endswith("summary"):
            assert set(value.splitlines()) <= set(found[name].splitlines()), name
        else:
            assert_allclose(found[name], value, atol=1e-8, err_msg=name)
    for name, fit in stored.items():
        assert np.isfinite(np.asarray(fit.encoder_.transform(tables.TABLES[name](1)))).all()
        assert "Dask" in name or name in ("steered", "without data") or fit.cut(2).n_clusters_ == 2


def open_and_check_answers(file_name, new_rows):
    """Return a fixture's fits, after seeing that a copy of each gives the stored answers."""
    stored, expected = joblib.load(FOLDER / file_name)
    found = tables.answers(pickle.loads(pickle.dumps(stored)), new_rows)
    for name, value in expected.items():
        if name.endswith("summary"):
            assert found[name] == value
        else:
            assert_allclose(found[name], value, atol=1e-8, err_msg=name)
    return stored


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", range(4, FORMAT_VERSION + 1))
def test_the_rarer_parts_give_the_answers_that_they_gave(version):
    stored = open_and_check_answers(f"format_{version}_rare_parts.joblib", rare_parts.TABLES)
    for name in stored.keys() - {"from format 2"}:
        assert stored[name].cut(4).n_clusters_ == 4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", range(4, FORMAT_VERSION + 1))
def test_a_stored_fit_reads_new_cells_as_it_did(version):
    stored = open_and_check_answers(f"format_{version}_cells.joblib", cells.TABLES)
    assert clone(stored["tags"]).missing_values is stored["tags"].encoder_.missing_values is None


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_fixtures_hold_each_class_in_the_table_of_former_classes(monkeypatch):
    unused = set(former_classes.FORMAT_4)
    blank = skppmem._blank
    monkeypatch.setattr(skppmem, "_blank", lambda name: unused.discard(name) or blank(name))
    for path in FOLDER.glob("format_4*.joblib"):
        joblib.load(path)
    assert not unused


def test_a_pickle_names_no_private_module(estimators):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(estimators))]
    assert {word for word in words if isinstance(word, str) and "skppmem" in word} == {"skppmem"}


def test_a_newer_format_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("skppmem._base.FORMAT_VERSION", FORMAT_VERSION + 1)
        stored = pickle.dumps(ModalEMClusterer())
    with pytest.raises(ValueError, match=f"stored in format {FORMAT_VERSION + 1}.*Upgrade skppmem"):
        pickle.loads(stored)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_1_gains_the_new_settings_and_can_be_stored_and_fitted_again():
    stored = joblib.load(FOLDER / "format_1.joblib")[0]
    X = three_groups(60, 3)[0]
    mixture, results = stored["mixture"], stored["mixture"].selection_results_
    assert mixture.get_params() == type(mixture)([2, 3], covariance_type="VVV").get_params()
    assert_allclose(
        results["sabic"] - results["bic"], results["n_parameters"] * np.log(62 / 24 / 60)
    )
    np.testing.assert_equal(answers(pickle.loads(pickle.dumps(stored))), answers(stored))
    assert clone(stored["pipeline"]).fit(X)[1].n_clusters_ == 3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_one_call_of_format_2_says_what_it_lacks_and_can_be_stored_and_fitted_again():
    stored = joblib.load(FOLDER / "format_2.joblib")[0]
    fit, X = stored["one call"], three_groups(60, 3)[0]
    assert "Stored by release 0.2.0" in fit.summary()
    assert fit.column_kinds_.tolist() == ["number"] * 3
    with pytest.raises(ValueError, match="Fit again"):
        fit.cut(2)
    np.testing.assert_equal(answers(pickle.loads(pickle.dumps(stored))), answers(stored))
    assert fit.fit(X).cut(2).n_clusters_ == 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["mixed", "sparse"])
def test_a_one_call_of_format_3_can_be_cut(name):
    fit = joblib.load(FOLDER / "format_3.joblib")[0][name]
    labels = fit.labels_.copy()
    assert fit.cut(None).labels_.shape == labels.shape
    assert len(fit.cut(4).rules_) == 4
    np.testing.assert_equal(fit.labels_, labels)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_one_call_of_format_4_keeps_its_vote_and_gains_the_new_setting():
    stored = joblib.load(FOLDER / "format_4_tables.joblib")[0]
    for name in "frame", "moons", "rare", "counts":
        fit = stored[name]
        assert (fit.min_separation, fit.n_separated_) == (one_call().min_separation, 1)
        assert (fit.latent_classes, fit.latent_classes_) == ("auto", False)
        again = fit.cut(None)
        np.testing.assert_equal(again.labels_, fit.labels_)
        np.testing.assert_equal(again.selection_results_, fit.selection_results_)
        assert fit.split(0, 2).n_clusters_ == fit.n_clusters_ + 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_a_stored_fit_writes_its_report(version):
    for name, fit in joblib.load(FOLDER / f"format_{version}_tables.joblib")[0].items():
        html = fit.to_html(tables.TABLES[name](2 if name == "refitted" else 0))
        assert html.count('class="description"') == fit.n_clusters_ or fit.n_clusters_ == 1, name
        assert ("Typical rows" in html) == (fit.exemplars_ is not None), name
        assert ("Likely range" in html) == (name == "steered"), name


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_newest_fixtures_hold_every_class_that_can_be_stored(monkeypatch):
    unused = {name for name, cls in storable._CLASSES.items() if not cls.__subclasses__()}
    blank = skppmem._blank
    monkeypatch.setattr(
        skppmem, "_blank", lambda name, *rest: unused.discard(name) or blank(name, *rest)
    )
    for path in FOLDER.glob(f"format_{FORMAT_VERSION}*.joblib"):
        joblib.load(path)
    assert not unused
