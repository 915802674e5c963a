"""Columns of free text, as counts of their words."""

from __future__ import annotations

import html
import re
import sys
import unicodedata
from array import array
from collections.abc import Callable, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS, CountVectorizer

from skppmem._input.text import key
from skppmem._utils.numerics import descending_order
from skppmem._utils.typing import Array
from skppmem.encoding.columns.lists import sample_of

# A column holds sentences if its values have so many words on average.
SENTENCE_LENGTH = 3

# With fewer words than that, but so many, it holds short texts.
_LEAST_SHORT_LENGTH = 1.5

# A word counts if it is in two texts, and in at most this share of them. The commonest are kept.
_LARGEST_SHARE = 0.9
_MOST_WORDS = 50_000

# Thai, Lao, Burmese, Khmer, kana and Chinese characters, which are written without spaces.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff"

# The patterns below each begin with a plain character, or a set of them, since a search then skips
# quickly to the next such. What they ask of the text before it therefore comes second.
_UNSPACED_CHARACTER = re.compile(f"[{_UNSPACED}]")
_ASCII_WORD = re.compile("[a-zA-Z0-9][a-zA-Z0-9]+")

# A word may have an apostrophe inside, but the English "'s" and an elided "l'" are no part of it.
_LATIN = "[a-z\u00df-\u024f]"
_WITH_APOSTROPHE = re.compile(rf"\b({_LATIN}+(?:'{_LATIN}+)+)")
_CLITIC = re.compile(r"^(?:[cdjlmnst]|qu)'|'s$")

# An emoji is a flag of two letters, or pictures with their skin tones and joiners.
_PICTURE = "[\u2300-\u23ff\u2600-\u27bf\u2b00-\u2bff\U0001f000-\U0001faff]"
_LETTER = "[\U0001f1e6-\U0001f1ff]"
_VARIATION = "[\ufe0e\ufe0f\U0001f3fb-\U0001f3ff]"
_EMOJI = re.compile(f"({_PICTURE}(?:(?<={_LETTER}){_LETTER}|(?:{_VARIATION}|\u200d{_PICTURE})*))")

# What a page does not show, and addresses on the web that begin a word. Each ends at the next "<"
# or space at the latest, so that no search can take long.
_HTML = re.compile(
    r"<(?:(?:script|style)\b[^<>]*>[^<]*"  # with their content
    r"|/?[a-z][a-z\d:]*(?:[ /][^<>]*)?>"
    r"|[!?][^<>]*>)"
)
_ADDRESS = re.compile(r"(?:http(?<!\whttp)s?://|www(?<!\wwww)\.)[^ <]+")


@cache
def _word_patterns() -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Match a word of at least two characters; and a run of a script without spaces, or a word."""
    # Python's word characters lack the combining marks, which many scripts need.
    characters = map(chr, range(min(sys.maxunicode, 0xFFFF)))
    marks = "".join(each for each in characters if unicodedata.category(each).startswith("M"))
    word = re.compile(rf"[\w{marks}][\w{marks}]+")
    run_or_word = re.compile(rf"([{_UNSPACED}]+)|((?:[^\W{_UNSPACED}]|[{marks}]){{2,}})")
    return word, run_or_word


def words_of(text: Any) -> list[str]:
    """Split a text into its words and its emoji, without its markup."""
    rest = _without_markup(key(text) or "").replace("’", "'")
    words = []
    if "'" in rest:
        rest, found = _take_out(_WITH_APOSTROPHE, rest)
        stems = [_CLITIC.sub("", word) for word in found]
        words += [stem for stem in stems if len(stem) > 1]
    if not rest.isascii():
        rest, found = _take_out(_EMOJI, rest)
        words += [re.sub(_VARIATION, "", emoji) or emoji for emoji in found]
    return plain_words(rest) + words


def _take_out(pattern: re.Pattern[str], text: str) -> tuple[str, list[str]]:
    """Return a text without the matches of a pattern that is one group, and those matches."""
    pieces = pattern.split(text)
    return " ".join(pieces[::2]), pieces[1::2]


def _without_markup(text: str) -> str:
    """Remove HTML and addresses from a text in lower case, unless it is one address."""
    if "&" in text:
        text = html.unescape(text).casefold()
    has_address = ("://" in text or "www." in text) and (" " in text or "<" in text)
    text = _HTML.sub(" ", text)
    return _ADDRESS.sub(" ", text) if has_address else text


def plain_words(text: str) -> list[str]:
    """Split a text. Where a script has no spaces, each two adjacent characters are a word."""
    if text.isascii():
        return _ASCII_WORD.findall(text)
    normalized = unicodedata.normalize("NFKC", text).replace("_", " ")
    word_alone, run_or_word = _word_patterns()
    if not _UNSPACED_CHARACTER.search(normalized):
        return word_alone.findall(normalized)
    words = []
    for run, word in run_or_word.findall(normalized):
        if word:
            words.append(word)
        else:
            words += [run[i : i + 2] for i in range(max(len(run) - 1, 1))]
    return words


def mean_length(levels: Sequence[Any]) -> float:
    """Return the mean number of words in a sample of a column's values.

    It counts what stands between spaces, so that the parts of an identifier are no words.
    """
    texts = [level for level in sample_of(levels) if isinstance(level, str) and level.strip()]
    spaced = [text if text.isascii() else _EMOJI.sub(r" \g<0> ", text) for text in texts]
    lengths = [len(text.split()) + len(_UNSPACED_CHARACTER.findall(text)) / 2 for text in spaced]
    return float(np.mean(lengths)) if lengths else 0.0


def are_short_texts(levels: Sequence[Any]) -> bool:
    return _LEAST_SHORT_LENGTH <= mean_length(levels) < SENTENCE_LENGTH


def _content_words(text: Any) -> list[str]:
    return [word for word in words_of(text) if not (_is_stop_word(word) or word.isdigit())]


def _is_stop_word(word: str) -> bool:
    """A contraction of a stop word, such as "we'll", is one too."""
    return word.partition("'")[0] in ENGLISH_STOP_WORDS


def fit_vocabulary(texts: Sequence[Any], counts: Array) -> tuple[str, ...]:
    """Choose the words of some distinct ``texts``, which stand in ``counts`` rows each."""
    vectorizer = CountVectorizer(analyzer=_content_words, binary=True)
    try:
        has_word = vectorizer.fit_transform(texts)
    except ValueError:  # there is no word at all
        return ()
    rows_per_word = counts @ has_word
    texts_per_word = (counts > 0).astype(float) @ has_word
    has_any_word = np.asarray(has_word.sum(axis=1)).ravel() > 0
    most_rows = _LARGEST_SHARE * counts @ has_any_word
    eligible = np.flatnonzero((texts_per_word >= 2) & (rows_per_word <= most_rows))
    commonest = eligible[descending_order(rows_per_word[eligible])[:_MOST_WORDS]]
    return tuple(vectorizer.get_feature_names_out()[np.sort(commonest)])


def count_words(
    texts: Sequence[Any], index: Array, positions: dict[str, int], split: Callable[[Any], list[str]]
) -> sparse.csr_array:
    """Return the counts (n, words) in the ``texts`` at an ``index`` (n,), where -1 is no text.

    Only the words that have ``positions`` are counted.
    """
    # All other words are counted in a last column, which is then dropped.
    other = len(positions)
    columns = array("q")
    row_starts = [0]
    for text in [*texts, None]:
        columns.extend(map(positions.get, split(text), repeat(other)))
        row_starts.append(len(columns))
    ones = np.ones(len(columns), dtype=np.float32)
    counts = sparse.csr_array((ones, columns, row_starts), (len(texts) + 1, other + 1))
    counts.sum_duplicates()
    return counts[:, :other][index]
