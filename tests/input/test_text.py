"""The parser reads back what people type, and nothing breaks it."""

import sys
from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skppmem._input.text import NOTHING, STYLES, key, quantity

POINT, COMMA, YEAR_FIRST = STYLES


def seconds(*fields):
    return (datetime(*fields) - datetime(1970, 1, 1)).total_seconds()


@pytest.mark.parametrize(
    ("text", "style", "expected"),
    [
        ("1,250.50", POINT, ("number", 1250.5, "")),
        ("1.250,50 €", COMMA, ("number", 1250.5, "€")),
        ("1\u202f250,5", COMMA, ("number", 1250.5, "")),
        ("1'250.5", POINT, ("number", 1250.5, "")),
        ("₹1,20,000", POINT, ("number", 120_000, "₹")),
        ("-$12", POINT, ("number", -12, "$")),
        ("(1,200)", POINT, ("number", -1200, "")),
        ("12-", POINT, ("number", -12, "")),
        ("−3e-2", POINT, ("number", -0.03, "")),
        ("12.50 USD", POINT, ("number", 12.5, "usd")),
        ("12 kg", POINT, ("number", 12, "kg")),
        ("3 years", POINT, ("number", 3, "year")),
        ("31.01.24", POINT, ("date", seconds(2024, 1, 31), "")),
        ("01/02/03", POINT, ("date", seconds(2003, 1, 2), "")),
        ("01/02/03", COMMA, ("date", seconds(2003, 2, 1), "")),
        ("01/02/03", YEAR_FIRST, ("date", seconds(2001, 2, 3), "")),
        ("Wed, 31st of January 2024", POINT, ("date", seconds(2024, 1, 31), "")),
        ("Sept 2024", POINT, ("date", seconds(2024, 9, 1), "")),
        ("1/31/2024 12:05 am", POINT, ("date", seconds(2024, 1, 31, 0, 5), "")),
        ("2024-01-31T09:00+09:00", POINT, ("zoned date", seconds(2024, 1, 31), "+09:00")),
        ("1:30 pm", POINT, ("time", 48_600, "")),
        ("36:00:30", POINT, ("duration", 129_630, "")),
        ("2 days 00:00:01", POINT, ("duration", 172_801, "")),
    ],
)
def test_a_typed_value_is_read(text, style, expected):
    assert quantity(text, style) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    ["", "-", "C00012", "room 12", "18-25", "1,2,3", "12,34.5", "--3", "31 Foo 2024", "2023-02-29",
     "1 2", "12:61", "5+", True, None, [1]],
)  # fmt: skip
def test_other_values_are_not_read(text):
    assert quantity(text) is NOTHING


def test_a_level_is_known_whatever_its_case_spacing_and_type():
    assert key(" New  York") == key(b"new york") == "new york"
    assert key(True) == key(1.0) == key("TRUE") == key(1)
    assert key("e\u0301") == key("é")
    assert {key(each) for each in (None, np.nan, " ", "NaT")} == {None}


PIECES = st.sampled_from([*"0123456789.,:-+/ '()$€%eEtTzZ٣²", "jan", "2024", "12", " pm", " days "])
TEXTS = st.text() | st.binary() | st.lists(PIECES, max_size=24).map("".join)


@settings(max_examples=3000)
@given(TEXTS, st.sampled_from(STYLES))
def test_no_text_raises_an_error(text, style):
    found = quantity(text, style)
    assert (found is NOTHING) == np.isnan(found.size)
    assert isinstance(key(text), str | None)


@pytest.mark.parametrize("piece", ["1", "1,", "1 ", "1.", "a", "1-", "$"])
def test_long_text_reaches_no_pattern(piece):
    """Patterns see at most 80 characters, so that time can grow only as splitting does."""
    calls = []
    sys.setprofile(lambda _, event, called: calls.append(getattr(called, "__name__", "")))
    try:
        quantity(piece * 10)
        n_short = calls.count("fullmatch")
        found = quantity(piece * 100_000)
    finally:
        sys.setprofile(None)
    assert found is NOTHING
    assert calls.count("fullmatch") == n_short > 0


@settings(max_examples=400)
@given(
    st.integers(-(10**12), 10**12),
    st.integers(0, 4),
    st.sampled_from(
        [("", "."), (",", "."), (" ", "."), ("'", "."), ("", ","), (".", ","), (" ", ",")]
    ),
    st.sampled_from(["{}", "${}", "{} €", "{}%", "{} kg", "{}km/h", "USD {}", "{} USD", "₹{}"]),
)
def test_numbers_are_read_back(whole, places, marks, form):
    digits = f"{whole / 10**places:,.{places}f}".translate(
        str.maketrans(dict(zip(",.", marks, strict=True)))
    )
    found = quantity(form.format(digits), COMMA if marks[1] == "," else POINT)
    assert (found.type, found.size) == ("number", whole / 10**places)


FORMS = {
    POINT: ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d.%m.%y",
            "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%d %B %Y", "%A, %B %d, %Y"],
    COMMA: ["%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y"],
    YEAR_FIRST: ["%y-%m-%d"],
}  # fmt: skip


@settings(max_examples=400)
@given(
    st.dates(date(1969, 1, 1), date(2068, 12, 31)),
    st.times(),
    st.sampled_from([(style, form) for style in FORMS for form in FORMS[style]]),
    st.sampled_from(["", " %H:%M:%S", " %I:%M:%S %p"]),
)
def test_dates_are_read_back(day, clock, way, time_form):
    moment = datetime.combine(day, clock)
    expected = seconds(*moment.timetuple()[: 6 if time_form else 3])
    assert quantity(moment.strftime(way[1] + time_form), way[0])[:2] == ("date", expected)
