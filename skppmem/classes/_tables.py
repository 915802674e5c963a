"""The classes in the user's own terms: tables of their parameters, and rows drawn from them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skppmem._input.frames import as_table, object_array
from skppmem._input.times import restored
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.classes._classes import Classes
from skppmem.classes._reading import Reader
from skppmem.classes._terms import Answers
from skppmem.encoding.columns.schema import ColumnSpec


class Entry(NamedTuple):
    """A level or a number. Its ``place`` is among the L probabilities, followed by the q means."""

    column: int
    level: Any  # None for a number
    place: int


def list_entries(reader: Reader) -> list[Entry]:
    """Return each level and each number, in the order of the table's columns."""
    layout = reader.items.layout
    entries = []
    for i, j in enumerate(reader.categories):
        levels = reader.levels(i)
        order = level_order(levels, reader.schema.spec(j))
        entries += [Entry(j, levels[code], int(layout.first_levels[i]) + code) for code in order]
    n_levels = len(entries)
    entries += [Entry(j, None, n_levels + i) for i, j in enumerate(reader.numbers)]
    return sorted(entries, key=lambda entry: reader.schema.owner(entry.column))


def level_order(levels: list[Any], spec: ColumnSpec) -> list[int]:
    """Return the order in which a column's levels are listed: their own, or else sorted."""
    if spec.type == "ordered":
        return list(range(len(levels)))
    try:
        return sorted(range(len(levels)), key=lambda code: levels[code])
    except TypeError:  # numbers among texts
        return sorted(range(len(levels)), key=lambda code: str(levels[code]))


def profile_table(reader: Reader, classes: Classes) -> dict[str, Array]:
    """Build ``profiles_``, with the columns of `skppmem.profile`."""
    items = reader.items
    probabilities = classes.probabilities
    means = items.centers + items.units * classes.means
    values = np.hstack([probabilities, means])
    overall = classes.weights @ values
    within = np.hstack([probabilities * (1 - probabilities), items.units**2 * classes.variances])
    variances = classes.weights @ (within + (values - overall) ** 2)
    effects = (values - overall) / np.sqrt(variances + TINY)

    entries = list_entries(reader)
    places = [entry.place for entry in entries]
    names = [reader.schema.name(entry.column) for entry in entries]
    return {
        "cluster": np.arange(len(classes)).repeat(len(entries)),
        "column": object_array(names * len(classes)),
        "level": object_array([entry.level for entry in entries] * len(classes)),
        "value": values[:, places].ravel(),
        "overall": np.tile(overall[places], len(classes)),
        "effect": effects[:, places].ravel(),
    }


def as_user_table(reader: Reader, answers: Answers) -> Any:
    """Write complete answers as a table that `Reader.read` takes. Ignored columns are empty."""
    schema = reader.schema
    items = reader.items
    cells = [np.full(len(answers), np.nan)] * schema.n_columns
    for i, j in enumerate(reader.categories):
        codes = answers.places[:, i] - items.layout.first_places[i]
        cells[j] = _level_array(reader.levels(i))[codes]
    numbers = items.centers + items.units * answers.numbers
    for i, j in enumerate(reader.numbers):
        cells[j] = _in_own_type(numbers[:, i], schema.spec(j))
    for j in np.flatnonzero(schema.has_parts).tolist():
        parts = schema.n_given + np.flatnonzero(schema.owners[schema.n_given :] == j)
        cells[j] = _joined_parts(np.column_stack([cells[k] for k in parts]), schema.spec(j))

    columns = cells[: schema.n_given]
    if schema.names is not None:
        return as_table(dict(zip(schema.names, columns, strict=True)))
    if all(column.dtype.kind in "if" for column in columns):
        return np.column_stack(columns)
    return np.column_stack([object_array(list(column)) for column in columns])


def _level_array(levels: list[Any]) -> Array:
    are_alike = len(set(map(type, levels))) == 1 and isinstance(levels[0], int | float)
    return np.array(levels) if are_alike else object_array(levels)


def _in_own_type(values: Array, spec: ColumnSpec) -> Array:
    """Turn seconds into the dates or the times that they stand for."""
    if spec.type == "number":
        return values
    return object_array([restored(value, spec.type, spec.unit) for value in values.tolist()])


def _joined_parts(parts: Array, spec: ColumnSpec) -> Array:
    """Turn the ``parts`` (n, k) of a column into its lists of tags, or its vectors."""
    if spec.kind == "vector":
        return object_array(np.nan_to_num(parts).tolist())
    tags = object_array(spec.levels)
    return object_array([tags[has_tag].tolist() for has_tag in parts == 1])
