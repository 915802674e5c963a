"""pyarrow's many layouts of one kind of value, reduced to the few that all its functions take."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from narwhals import dependencies

from skppmem._utils.typing import Array


def is_arrow_table(X: Any) -> bool:
    pa = dependencies.get_pyarrow()
    return pa is not None and isinstance(X, pa.Table | pa.RecordBatch)


def is_of_pandas(column: Any) -> bool:
    """Tell whether a column holds periods or intervals of pandas, which only that can read."""
    return bool(getattr(column.type, "extension_name", "").startswith("pandas."))


def decoded(column: Any) -> Any:
    """Return a chunked array with the same values, and without a dictionary, runs or views."""
    pa = dependencies.get_pyarrow()
    chunks = column.chunks or [pa.nulls(0)]
    return pa.chunked_array([_decoded_chunk(chunk) for chunk in chunks])


def _decoded_chunk(chunk: Any) -> Any:
    pa = dependencies.get_pyarrow()
    if isinstance(chunk, pa.DictionaryArray):
        return _decoded_chunk(chunk.dictionary).take(chunk.indices)
    if isinstance(chunk, pa.RunEndEncodedArray):
        return _decoded_chunk(import_module("pyarrow.compute").run_end_decode(chunk))
    if isinstance(chunk, pa.ExtensionArray):
        if chunk.type.extension_name == "arrow.bool8":
            return chunk.storage.cast(pa.bool_())
        if chunk.type.extension_name == "arrow.uuid":
            texts = [None if uuid is None else str(uuid) for uuid in chunk.to_pylist()]
            return pa.array(texts, pa.string())
        return _decoded_chunk(chunk.storage)
    plain_type = _without_views(chunk.type)
    if plain_type == chunk.type:
        return chunk
    # Older releases cannot cast a view, nor can any a view of lists.
    return pa.array(chunk.to_pylist(), plain_type)


def _without_views(type: Any) -> Any:
    """Return the type that holds the same values in the usual layout."""
    pa = dependencies.get_pyarrow()
    name = str(type)
    if name == "string_view":
        return pa.large_string()
    if name == "binary_view":
        return pa.large_binary()
    if "_view" in name and name.startswith(("list", "large_list", "fixed_size_list")):
        return pa.large_list(_without_views(type.value_type))
    if "_view" in name and name.startswith("struct"):
        return pa.struct([field.with_type(_without_views(field.type)) for field in type])
    return type


def ordered_levels(column: Any) -> list[Any] | None:
    """Return the levels of a dictionary that has an order, including those that do not occur."""
    if not getattr(column.type, "ordered", False):
        return None
    return [level for chunk in column.chunks for level in chunk.dictionary.to_pylist()]


def take_rows(table: Any, rows: Array) -> Any:
    """Return the rows of a table at some positions."""
    pa = dependencies.get_pyarrow()
    table = pa.table(table)
    columns = [_taken(column, rows) for column in table.columns]
    return pa.table(columns, names=table.column_names, metadata=table.schema.metadata)


def _taken(column: Any, rows: Array) -> Any:
    pa = dependencies.get_pyarrow()
    try:
        return column.take(rows)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        pass
    values = decoded(column).take(rows)
    return values.dictionary_encode() if pa.types.is_dictionary(column.type) else values
