"""Finding a value among the known levels of a category, whatever type it now has."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from skppmem._input.text import key, value_key
from skppmem._utils.typing import Array


def level_codes(
    levels: Sequence[Any],
    spellings: Sequence[Sequence[Any]],
    code_of_key: dict[str | None, int],
    name: str,
) -> Array:
    """Return the position of each level among the known ones, or NaN if it is not there.

    Each known level has its ``spellings``. A text also equals the number or the date that it
    spells, as "007" does 7. Two texts must agree as texts, since "1.10" need not be "1.1".
    """
    codes = np.array([code_of_key.get(key(level), np.nan) for level in levels], dtype=np.float64)

    # These are the levels that may have been written in another way.
    in_doubt = [i for i, level in enumerate(levels) if np.isnan(codes[i]) or not _is_text(level)]
    values = {i: value for i in in_doubt if (value := value_key(levels[i])) is not None}
    if not values:
        return codes
    codes_of_value = defaultdict(list)
    for code, each in enumerate(spellings):
        codes_of_value[value_key(each[0])].append(code)

    for i, value in values.items():
        known = codes_of_value[value]
        if _is_text(levels[i]):
            known = [code for code in known if not all(map(_is_text, spellings[code]))]
        if len(known) == 1:
            codes[i] = known[0]
        elif known and not any(key(x) == key(levels[i]) for x in _not_texts(spellings, known)):
            first, second = (spellings[code][0] for code in known[:2])
            raise ValueError(
                f"Column {name} holds {levels[i]!r}, which may be its level {first!r} or "
                f"{second!r}. Read that column as text, as with dtype=str in pandas.read_csv."
            )
    return codes


def _is_text(level: Any) -> bool:
    return isinstance(level, str | bytes)


def _not_texts(spellings: Sequence[Sequence[Any]], codes: list[int]) -> list[Any]:
    return [each for code in codes for each in spellings[code] if not _is_text(each)]
