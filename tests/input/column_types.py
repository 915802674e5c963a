"""Every type of column that pandas, polars and pyarrow have, in families that mean the same.

A maker takes whole numbers from 0 to 5, with None for a missing one, and returns a column. Those of
one family hold the same values.
"""

from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

WORDS = ["ash", "birch", "cedar", "fir", "oak", "pine"]
TAGS = [["a", "b"], ["b"], ["c", "a"], ["c", "d", "e"], ["e", "b"], []]
TOKYO = timezone(timedelta(hours=9), "Office time")


def each(function, then=lambda values: values):
    """Return a maker that applies a function to the numbers, and then builds the column."""
    return lambda numbers: then([None if x is None else function(x) for x in numbers])


def objects(values):
    return pd.Series(values, dtype=object)


def in_pandas(dtype):
    return lambda values: objects(values).astype(dtype)


def in_polars(dtype):
    """The type is given by a function, since an old release may lack it."""
    return lambda values: pl.Series(values).cast(dtype())


def in_arrow(type):
    return lambda values: pa.array(values, type())


def wrapped(values):
    array = pa.array(values)
    return pd.Series(array, dtype=pd.ArrowDtype(array.type))


def with_null_level(values):
    return pa.array(values, pa.string()).dictionary_encode(null_encoding="encode")


def with_nan(values):
    return [np.nan if x is None else x for x in values]


def ordered_in_arrow(values):
    indices = pa.array([x and WORDS.index(x) for x in values], pa.int8())
    return pa.DictionaryArray.from_arrays(indices, WORDS, ordered=True)


def tensors(values):
    storage = pa.array(values, pa.list_(pa.float64(), 3))
    return pa.ExtensionArray.from_storage(pa.fixed_shape_tensor(pa.float64(), [3]), storage)


def vector(x):
    return [x / 2, 1.0 - x, x % 2 + 0.25]


def day(x):
    return datetime(2021, 1 + 2 * x, 13 + x)


def in_tokyo(x):
    return day(x).replace(tzinfo=ZoneInfo("Asia/Tokyo"))


def word(x):
    return WORDS[x]


def hours(x):
    return timedelta(hours=7 * x + 25)


ANYWHERE = {"objects": objects, "pandas": pd.Series, "polars": pl.Series, "arrow": pa.array}


def anywhere(name, function):
    """Let each library choose the type of some Python values."""
    builders = ANYWHERE | {"arrow in pandas": wrapped}
    return {f"{name} in {where}": each(function, build) for where, build in builders.items()}


FAMILIES = {
    "numbers": {
        **anywhere("int", lambda x: 10 * x),
        **anywhere("float", lambda x: 10.0 * x),
        **anywhere("Decimal", lambda x: Decimal(f"{10 * x}.00")),
        **anywhere("text", lambda x: f"{10 * x}.0"),
        "Fraction": each(lambda x: Fraction(10 * x), objects),
        "NumPy's scalars": each(lambda x: np.int8(10 * x), objects),
        **{
            f"pandas {dtype}": each(lambda x: 10 * x, in_pandas(dtype))
            for dtype in ["Int8", "UInt64", "Float32", "float16", "float32", "longdouble"]
        },
        "sparse": each(lambda x: 10.0 * x, lambda v: pd.Series(with_nan(v), dtype="Sparse[float]")),
        **{
            f"polars {name}": each(lambda x: 10 * x, in_polars(lambda name=name: getattr(pl, name)))
            for name in ["Int8", "UInt16", "Int128", "UInt128", "Float16", "Float32"]
        },
        "polars Object": each(lambda x: 10 * x, lambda v: pl.Series(v, dtype=pl.Object)),
        "arrow uint8": each(lambda x: 10 * x, in_arrow(pa.uint8)),
        "arrow float16": each(lambda x: np.float16(10 * x), in_arrow(pa.float16)),
        "arrow decimal32": each(lambda x: Decimal(10 * x), in_arrow(lambda: pa.decimal32(5, 1))),
        "arrow decimal256": each(lambda x: Decimal(10 * x), in_arrow(lambda: pa.decimal256(50, 3))),
        "arrow runs": each(lambda x: 10 * x, lambda v: pc.run_end_encode(pa.array(v, pa.int64()))),
    },
    "flags": {
        **anywhere("bool", lambda x: x > 3),
        **anywhere("int", lambda x: int(x > 3)),
        **anywhere("Decimal", lambda x: Decimal(f"{int(x > 3)}.00")),
        **anywhere("text", lambda x: f"{x > 3:.1f}"),
        **anywhere("word", lambda x: str(x > 3).upper()),
        "boolean": each(lambda x: x > 3, in_pandas("boolean")),
        "arrow bool8": each(
            lambda x: int(x > 3),
            lambda v: pa.ExtensionArray.from_storage(pa.bool8(), pa.array(v, pa.int8())),
        ),
    },
    "words": {
        **anywhere("str", word),
        **anywhere("bytes", lambda x: word(x).encode()),
        "NaN among objects": each(word, lambda v: objects(with_nan(v))),
        **{
            f"pandas {dtype}": each(word, in_pandas(dtype))
            for dtype in ["string[python]", "string[pyarrow]", "category"]
        },
        "polars Categorical": each(word, in_polars(lambda: pl.Categorical)),
        "polars Categorical in arrow": each(
            word, lambda v: pa.table(pl.DataFrame({"x": v}).cast(pl.Categorical))[0]
        ),
        "polars String in arrow": each(word, lambda v: pa.table(pl.DataFrame({"x": v}))[0]),
        "arrow large_string": each(word, in_arrow(pa.large_string)),
        "arrow string_view": each(word, in_arrow(lambda: pa.string_view())),
        "arrow binary_view": each(lambda x: word(x).encode(), in_arrow(lambda: pa.binary_view())),
        "arrow dictionary": each(word, lambda v: pa.array(v, pa.string()).dictionary_encode()),
        "arrow null level": each(word, with_null_level),
        "arrow runs": each(word, lambda v: pc.run_end_encode(pa.array(v, pa.string()))),
        "arrow json": each(word, in_arrow(lambda: pa.json_())),
    },
    "ordered words": {
        "pandas": each(word, in_pandas(pd.CategoricalDtype(WORDS, ordered=True))),
        "polars": each(word, lambda v: pl.Series(v, dtype=pl.Enum(WORDS))),
        "arrow": each(word, ordered_in_arrow),
    },
    "dates": {
        **anywhere("date", lambda x: day(x).date()),
        **anywhere("datetime", day),
        **anywhere("text", lambda x: str(day(x).date())),
        "NumPy's scalars": each(lambda x: np.datetime64(day(x), "D"), objects),
        "periods": each(lambda x: pd.Period(day(x), "D"), in_pandas("period[D]")),
        "periods in arrow": each(
            lambda x: pd.Period(day(x), "D"), lambda v: pa.array(in_pandas("period[D]")(v))
        ),
        "polars ns": each(day, in_polars(lambda: pl.Datetime("ns"))),
        "arrow date64": each(lambda x: day(x).date(), in_arrow(pa.date64)),
        "arrow s": each(day, in_arrow(lambda: pa.timestamp("s"))),
        "arrow ns": each(day, in_arrow(lambda: pa.timestamp("ns"))),
    },
    "zoned dates": {
        **anywhere("Tokyo", in_tokyo),
        **anywhere("text", lambda x: in_tokyo(x).isoformat()),
        "named offset": each(lambda x: in_tokyo(x).astimezone(TOKYO), pd.Series),
        "UTC": each(lambda x: in_tokyo(x).astimezone(timezone.utc), pd.Series),
        "arrow offset": each(in_tokyo, in_arrow(lambda: pa.timestamp("ms", "+0900"))),
    },
    "times": {
        **anywhere("time", lambda x: time(3 * x + 1, 30)),
        **anywhere("text", lambda x: f"{3 * x + 1}:30"),
        "arrow time32": each(lambda x: time(3 * x + 1, 30), in_arrow(lambda: pa.time32("s"))),
        "arrow time64": each(lambda x: time(3 * x + 1, 30), in_arrow(lambda: pa.time64("ns"))),
    },
    "durations": {
        **anywhere("timedelta", hours),
        **anywhere("text", lambda x: str(pd.Timedelta(hours(x)))),
        "arrow s": each(hours, in_arrow(lambda: pa.duration("s"))),
    },
    "tags": {
        **anywhere("list", TAGS.__getitem__),
        **anywhere("text", lambda x: "|".join(TAGS[x])),
        "printed": each(lambda x: str(TAGS[x]), objects),
        "sets": each(lambda x: set(TAGS[x]), objects),
        "tuples": each(lambda x: tuple(TAGS[x]), objects),
        "arrays": each(lambda x: np.array(TAGS[x], dtype=object), objects),
        "polars in arrow": each(TAGS.__getitem__, lambda v: pa.table(pl.DataFrame({"x": v}))[0]),
        "arrow list_view": each(TAGS.__getitem__, in_arrow(lambda: pa.list_view(pa.string()))),
    },
    "vectors": {
        **anywhere("list", vector),
        **anywhere("text", lambda x: str(vector(x))),
        "printed arrays": each(lambda x: str(np.array(vector(x))), objects),
        "tuples": each(lambda x: tuple(vector(x)), objects),
        "arrays": each(lambda x: np.float32(vector(x)), objects),
        "polars Array": each(vector, lambda v: pl.Series(v, dtype=pl.Array(pl.Float32, 3))),
        "arrow fixed": each(vector, in_arrow(lambda: pa.list_(pa.float32(), 3))),
        "arrow large": each(vector, in_arrow(lambda: pa.large_list(pa.float64()))),
        "arrow tensor": each(vector, tensors),
    },
    "records": anywhere("dict", lambda x: {"kind": word(x), "size": x}),
    "intervals": {
        "pandas": each(lambda x: pd.Interval(x, x + 1.5), in_pandas("interval")),
        "arrow": each(
            lambda x: pd.Interval(x, x + 1.5), lambda v: pa.array(in_pandas("interval")(v))
        ),
    },
    "UUIDs": {
        "objects": each(lambda x: UUID(int=x + 1), objects),
        "arrow": each(lambda x: UUID(int=x + 1).bytes, in_arrow(lambda: pa.uuid())),
    },
}

# These have no counterpart in another library.
OTHERS = {
    "complex": each(lambda x: x + 1j, lambda v: pd.Series(with_nan(v), dtype=complex)),
    "huge integers": each(lambda x: 10 ** (100 * x), objects),
    "any object": each(lambda x: [len, print, abs, min, max, sum][x], objects),
    "series": each(lambda x: pd.Series(vector(x)), lambda v: objects([*v, None])[:-1]),
    "ragged": each(lambda x: [0.5] * x, pl.Series),
    "matrices": each(lambda x: [vector(x), vector(x + 1)], pa.array),
    "ragged matrices": each(lambda x: [vector(x), [0.5] * x], pa.array),
    "lists of records": each(lambda x: [{"a": x}, {"a": 1}], pl.Series),
    "lists of dates": each(lambda x: [date(2020, 1, 1 + x), date(2020, 1, 2 + x)], pl.Series),
    "polars Null": lambda numbers: pl.Series([None] * len(numbers)),
    "polars far dates": each(lambda x: 10**8 * x, in_polars(lambda: pl.Date)),
    "arrow null": lambda numbers: pa.nulls(len(numbers)),
    "arrow map": each(lambda x: [(word(x), x)], in_arrow(lambda: pa.map_(pa.string(), pa.int8()))),
    "arrow months": each(lambda x: (x, 1, 0), in_arrow(pa.month_day_nano_interval)),
    "arrow nanoseconds": each(lambda x: 1001 * x, in_arrow(lambda: pa.time64("ns"))),
    "arrow unknown zone": each(
        lambda x: 10**9 * x, in_arrow(lambda: pa.timestamp("s", "Mars/Gale"))
    ),
    "arrow far dates": each(lambda x: 10**15 * x, in_arrow(lambda: pa.timestamp("s"))),
    "arrow bad bytes": each(lambda x: bytes([200 + x]), in_arrow(lambda: pa.binary(1))),
    "arrow records of views": each(
        lambda x: {"a": word(x)}, lambda v: pa.table(pl.DataFrame({"x": v}))[0]
    ),
    "arrow union": lambda numbers: pa.UnionArray.from_sparse(
        pa.array([(x or 0) % 2 for x in numbers], pa.int8()),
        [pa.array(numbers, pa.int8()), pa.array(each(word)(numbers), pa.string())],
    ),
}


def is_available(maker):
    """Tell whether the installed library has the type."""
    try:
        maker([0, 1, None, 2, 3, 4, 5])
    except (AttributeError, NotImplementedError, TypeError, pa.ArrowInvalid):
        return False
    return True


def table_with(column, numbers):
    """Return a table of the column's own library, with it and two of ``numbers`` (n, 2)."""
    columns = {"a": numbers[:, 0], "b": numbers[:, 1], "cell": column}
    if isinstance(column, pd.Series):
        return pd.DataFrame(columns)
    return pl.DataFrame(columns) if isinstance(column, pl.Series) else pa.table(columns)
