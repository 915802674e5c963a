"""Columns of free text, as counts of their words."""

from __future__ import annotations

import re
import sys
import unicodedata
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS, CountVectorizer

from skppmem._input.text import key
from skppmem._utils.typing import Array

# A column holds sentences if its values have so many words on average.
_FEWEST_WORDS = 3

# A word counts if it is in two texts, and in at most this share of them. The commonest are kept.
_COMMONEST = 0.9
_MOST_WORDS = 50_000

# Thai, Lao, Burmese, Khmer, kana and Chinese characters, which are written without spaces.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff"


@cache
def _word() -> re.Pattern[str]:
    """Python's word characters lack the combining marks, which many scripts need."""
    every = map(chr, range(min(sys.maxunicode, 0xFFFF)))
    marks = "".join(each for each in every if unicodedata.category(each)[0] == "M")
    return re.compile(rf"([{_UNSPACED}]+)|((?:(?![{_UNSPACED}])[^\W_]|[{marks}]){{2,}})")


def words_of(text: Any) -> list[str]:
    """Split a text. Where a script has no spaces, each two adjacent characters are a word."""
    words = []
    for run, word in _word().findall(unicodedata.normalize("NFKC", key(text) or "")):
        words += [word] if word else [run[i : i + 2] for i in range(max(len(run) - 1, 1))]
    return words


def are_sentences(levels: Sequence[Any]) -> bool:
    """Count what stands between spaces, so that the parts of an identifier are no words."""
    texts = [x for x in levels[:: len(levels) // 200 + 1] if isinstance(x, str) and x.strip()]
    sizes = [len(x.split()) + len(re.findall(f"[{_UNSPACED}]", x)) / 2 for x in texts]
    return bool(sizes) and bool(np.mean(sizes) >= _FEWEST_WORDS)


def _telling_words(text: Any) -> list[str]:
    return [
        word for word in words_of(text) if word not in ENGLISH_STOP_WORDS and not word.isdigit()
    ]


def fit_vocabulary(levels: Sequence[Any], counts: Array) -> tuple[str, ...]:
    """Choose the words of the texts ``levels``, which stand in ``counts`` rows each."""
    vectorizer = CountVectorizer(analyzer=_telling_words, binary=True)
    try:
        found = vectorizer.fit_transform(levels)
    except ValueError:  # there is no word at all
        return ()
    rows = counts @ found
    has_words = np.asarray(found.sum(axis=1)).ravel() > 0
    kept = np.flatnonzero(
        ((counts > 0) * 1.0 @ found >= 2) & (rows <= _COMMONEST * counts @ has_words)
    )
    kept = np.sort(kept[np.argsort(-rows[kept], kind="stable")[:_MOST_WORDS]])
    return tuple(vectorizer.get_feature_names_out()[kept])


def count_words(
    levels: Sequence[Any], places: Array, vocabulary: Sequence[str]
) -> sparse.csr_array:
    """Return the counts (n, words) of the texts at these ``places``; -1 is no text."""
    vectorizer = CountVectorizer(analyzer=words_of, vocabulary=vocabulary, dtype=np.float32)
    return sparse.csr_array(vectorizer.transform([*levels, None]))[places]
