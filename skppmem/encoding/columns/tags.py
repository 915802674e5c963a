"""Columns with several tags in each cell: as a list, or as a text such as "red|small|new"."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from skppmem._input.columns import Column
from skppmem._input.text import key
from skppmem._utils.typing import Array
from skppmem.encoding.columns.levels import level_codes
from skppmem.encoding.columns.lists import items_of, sample_of
from skppmem.encoding.columns.quantities import share_of_quantities
from skppmem.encoding.columns.schema import ColumnSpec

# The separators, in the order in which they are tried. The first two have hardly another use.
_SEPARATORS = "|;,/+&\n"
_UNMISTAKABLE = "|;"

# So many different cells are looked at. In this share of them the separator must occur.
_PROBES = 1000
_LEAST_SEPARATED_SHARE = 0.3

# Of the text of those cells, this share must be tags that are in another cell too. The clauses of a
# sentence, an address or a name would not be.
_LEAST_SHARED = 0.6

# The order of tags means nothing. So this share of them must be first in one cell and later in
# another, which the town and the state in "Austin, TX" are not.
_LEAST_MOVING = 0.25

# Cells are no tags if this share of them are numbers or dates, such as "1,5" or "1/2/2020".
_MOST_QUANTITIES = 0.8

# The commonest so many tags are kept.
_MOST_TAGS = 50_000


def tags_of(cell: Any, separator: str) -> list[Any]:
    """Split a cell. An empty text or list has no tags, and any other single value is one."""
    items = items_of(cell)
    if items is None and isinstance(cell, str) and separator:
        items = [item.strip() for item in cell.split(separator)]
    if isinstance(items, np.ndarray):
        items = items.tolist()
    return [cell] if items is None else [_hashable(item) for item in items]


def _hashable(item: Any) -> Any:
    return str(item) if isinstance(item, dict | list | set | tuple | np.ndarray) else item


def find_separator(levels: Sequence[Any], is_required: bool) -> str:
    """Return the separator of a column's tags, or "" if it seems to hold none.

    If tags are ``required``, it is the first separator that occurs, or else a space.
    """
    texts = [level for level in sample_of(levels, _PROBES) if isinstance(level, str)]
    joined = "".join(texts)
    occurring = [separator for separator in _SEPARATORS if separator in joined]
    for separator in occurring:
        if _separates_tags(texts, separator):
            return separator
    if not is_required:
        return ""
    return occurring[0] if occurring else " "


def _separates_tags(texts: list[str], separator: str) -> bool:
    separated = [text for text in texts if separator in text]
    if len(separated) < _LEAST_SEPARATED_SHARE * len(texts):
        return False
    cells = [[tag for tag in map(key, text.split(separator)) if tag] for text in texts]
    if not _are_shared(cells):
        return False
    if separator not in _UNMISTAKABLE:
        first = {tags[0] for tags in cells if len(tags) > 1}
        later = {tag for tags in cells for tag in tags[1:]}
        moving = first & later
        if np.mean([tag in moving for tag in chain(*cells)]) < _LEAST_MOVING:
            return False
        if separator != "," and all(tag[0].isdigit() for tag in moving):
            return False  # fractions, sizes and the like
    return share_of_quantities(sample_of(separated)) < _MOST_QUANTITIES


def are_tags(lists: Sequence[Any]) -> bool:
    """Tell whether the items of lists recur, as tags do and identifiers do not."""
    return _are_shared([tags_of(cell, "") for cell in sample_of(lists, _PROBES)])


def _are_shared(cells: list[list[Any]]) -> bool:
    """Tell whether most of the text of some cells is tags that are in several of them."""
    cells_per_tag = Counter(chain(*map(set, cells)))
    lengths = {tag: count * len(str(tag)) for tag, count in cells_per_tag.items()}
    shared = sum(length for tag, length in lengths.items() if cells_per_tag[tag] > 1)
    return shared > _LEAST_SHARED * sum(lengths.values())


def fit_tags(
    column: Column, counts: Array, separator: str, are_codes: Callable[[Sequence[Any]], Array]
) -> ColumnSpec:
    """Gather the spellings of each tag.

    ``counts`` has the weight of the rows at each of the column's levels, and ``are_codes`` masks
    the tags that stand for "missing".
    """
    assert column.levels is not None
    weight_of_spelling: dict[Any, float] = defaultdict(float)
    for level, count in zip(column.levels, counts.tolist(), strict=True):
        if not count:
            continue
        for tag in tags_of(level, separator):
            weight_of_spelling[tag] += count

    commonest_first = sorted(weight_of_spelling, key=lambda x: (-weight_of_spelling[x], str(x)))
    spellings = defaultdict(list)
    for tag, is_code in zip(commonest_first, are_codes(commonest_first), strict=True):
        identity = key(tag)
        if identity is not None and not is_code:
            spellings[identity].append(tag)
    kept = sorted(list(spellings)[:_MOST_TAGS])
    return ColumnSpec(
        "tags", spellings=tuple(tuple(spellings[x]) for x in kept), separator=separator
    )


def read_tags(column: Column, spec: ColumnSpec, name: str) -> tuple[sparse.csr_array, Array]:
    """Return the indicators (n, tags), and a mask (n,) of the missing cells.

    A tag that is not known is left out.
    """
    assert column.levels is not None
    known = spec.code_of_key
    cells = [tags_of(x, spec.separator or _likely_separator(x, known)) for x in column.levels]
    distinct = list(dict.fromkeys(chain(*cells)))
    codes = level_codes(distinct, spec.spellings, known, name)
    code_of_tag = {x: int(code) for x, code in zip(distinct, codes, strict=True) if code >= 0}

    # The last row is for the index -1, of a missing value.
    rows = [sorted({code_of_tag[tag] for tag in tags if tag in code_of_tag}) for tags in cells]
    starts = np.cumsum([0, *map(len, rows), 0])
    positions = np.fromiter(chain(*rows), dtype=np.intp)
    ones = np.ones(len(positions), dtype=np.float32)
    indicators = sparse.csr_array((ones, positions, starts), (len(rows) + 1, len(spec.spellings)))
    is_missing = np.array([*map(_says_missing, column.levels), True])
    return indicators[column.values], is_missing[column.values]


def _likely_separator(cell: Any, known: Collection[Any]) -> str:
    """Guess how a text is split, where the fit saw lists."""
    if not isinstance(cell, str) or key(cell) in known:
        return ""
    return next((separator for separator in _SEPARATORS if separator in cell), "")


def _says_missing(cell: Any) -> bool:
    """Tell whether a text is "nan" or the like. An empty one says that there are no tags."""
    return isinstance(cell, str) and bool(cell.strip()) and key(cell) is None
