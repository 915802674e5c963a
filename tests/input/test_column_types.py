"""A value means the same in every container, and no other library's error reaches the user."""

import traceback
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.common import one_call
from skppmem import ParsimoniousGaussianMixture, TableEncoder
from skppmem._input.frames import take_rows
from tests.input.column_types import FAMILIES, OTHERS, is_available, table_with

AVAILABLE = {
    family: [name for name, maker in makers.items() if is_available(maker)]
    for family, makers in FAMILIES.items()
}
KINDS = {"numbers": "number", "durations": "number", "tags": "tags", "vectors": "vector"}
KINDS |= dict.fromkeys(["dates", "zoned dates", "times"], "date")


def draw(seed, n_rows=48, missing_share=0.1):
    """Return the numbers for a maker, and two columns that go with them."""
    rng = np.random.default_rng(seed)
    numbers = rng.permutation(np.arange(n_rows) % 6)
    others = rng.normal(size=(n_rows, 2)) + 3 * np.column_stack([numbers // 2, numbers > 3])
    is_missing = (rng.random(n_rows) < missing_share) & (np.arange(n_rows) > 20)
    return [None if gone else int(x) for x, gone in zip(numbers, is_missing, strict=True)], others


def encoder(kind=None):
    kinds = kind and {"cell": kind}
    return TableEncoder(column_kinds=kinds, feature_weights={"cell": 1})


@pytest.mark.parametrize(
    ("family", "name"), [(family, name) for family, names in AVAILABLE.items() for name in names]
)
def test_each_type_is_read_as_python_objects_are(family, name):
    numbers, others = draw(0)
    first, table = (
        table_with(FAMILIES[family][each](numbers), others) for each in (AVAILABLE[family][0], name)
    )
    fit = encoder().fit(table)
    assert fit.column_kinds_[2] == KINDS.get(family, "category")
    assert_allclose(fit.transform(table), encoder().fit_transform(first), atol=1e-6)


@st.composite
def two_types(draw_from):
    family = draw_from(st.sampled_from(list(FAMILIES)))
    names = [draw_from(st.sampled_from(AVAILABLE[family])) for _ in range(2)]
    # A list that is declared a category is known by its printed form.
    kinds = [None] if family in ("tags", "vectors") else [None, "category"]
    return [FAMILIES[family][name] for name in names], draw_from(st.sampled_from(kinds))


@settings(max_examples=200)
@given(two_types(), st.integers(0, 999), st.sampled_from([0, 0.3]), st.integers(0, 47))
def test_new_rows_in_any_container_and_alone_are_encoded_as_at_fit(types, seed, holes, row):
    (fitted_maker, new_maker), kind = types
    numbers, others = draw(seed, missing_share=holes)
    fitted, new = (table_with(maker(numbers), others) for maker in (fitted_maker, new_maker))
    fit = encoder(kind).fit(fitted)
    expected = fit.transform(fitted)
    assert_allclose(fit.transform(new), expected, atol=1e-6)
    assert_allclose(fit.transform(take_rows(new, np.array([row]))), expected[[row]], atol=1e-6)


@contextmanager
def only_our_errors():
    """Let a ValueError pass if the package raised it, and it names the column."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            yield
        except ValueError as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if "skppmem" not in last.filename or "'cell" not in str(error):
                raise


EVERY = [FAMILIES[family][name] for family, names in AVAILABLE.items() for name in names]
ODD = {name: maker for name, maker in OTHERS.items() if is_available(maker)}
ANY_KIND = st.sampled_from([None, None, "number", "category", "date", "text", "tags", "vector"])


@settings(max_examples=400)
@given(*[st.sampled_from(EVERY) | st.sampled_from(list(ODD.values()))] * 2, ANY_KIND)
def test_any_type_after_any_other_gives_numbers_or_our_own_error(fitted_maker, new_maker, kind):
    numbers, others = draw(1)
    fitted, new = (table_with(maker(numbers), others) for maker in (fitted_maker, new_maker))
    with only_our_errors():
        fit = encoder(kind).fit(fitted)
        assert np.isfinite(fit.transform(new)).all()


@pytest.mark.parametrize("name", ODD)
def test_an_odd_type_gives_a_fit_and_a_report_or_our_own_error(name):
    numbers, others = draw(2)
    table = table_with(ODD[name](numbers), others)
    with only_our_errors():
        ParsimoniousGaussianMixture(1, covariance_type="VVI").fit(table)
    with only_our_errors():
        assert "Typical rows" in one_call(2).fit(table).to_html(table)
    ignoring = TableEncoder(column_kinds={"cell": "ignored"})
    assert ignoring.fit_transform(table).shape == (48, 2)
