"""Columns of sentences are clustered, and their topics are told in words."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import norm
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import normalize

from benchmarks.common import one_call
from benchmarks.designs import documents
from skppmem._sample.ties import indicator_quantization_shares
from skppmem.encoding.columns.text import words_of
from tests.support import customers, tickets

TEXTS, TOPICS = tickets(450)


@pytest.mark.parametrize("container", [list, np.array, pd.Series, lambda x: pd.DataFrame({"t": x})])
def test_texts_alone_are_a_table(container):
    fit = one_call().fit(container(TEXTS))
    assert fit.column_kinds_.tolist() == ["text"]
    assert adjusted_rand_score(TOPICS, fit.labels_) > 0.99
    assert_array_equal(fit.predict(container(TEXTS[:9])), fit.labels_[:9])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("n_rows", "n_topics", "n_words", "length"), [(600, 3, 3, 3), (1200, 2, 6, 3), (900, 5, 10, 4)]
)
def test_a_combination_of_words_is_no_topic(n_rows, n_topics, n_words, length, seed):
    rng = np.random.default_rng(seed)
    topics = np.arange(n_rows) % n_topics
    telling = [[f"topic{g}word{i}" for i in rng.choice(n_words, length)] for g in topics]
    texts = [" ".join([*words, *(f"any{i}" for i in rng.choice(12, 4))]) for words in telling]
    assert adjusted_rand_score(topics, one_call().fit_predict(texts)) == 1


def test_the_ties_of_a_word_hide_what_a_split_gaussian_does():
    gaussian = norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    frequencies = np.array([0.05, 0.2, 0.5, 0.9])
    halves = [np.split(gaussian, [round(share * len(gaussian))]) for share in frequencies]
    within = [sum(half.var() * len(half) for half in each) / len(gaussian) for each in halves]
    assert_allclose(indicator_quantization_shares(frequencies), within, atol=1e-3)
    assert_array_equal(indicator_quantization_shares(np.array([0, 0.001, 1])), 0)


def test_topics_are_told_in_words_and_their_rules_are_true():
    fit, words = one_call().fit(pd.DataFrame({"t": TEXTS})), [set(x.split()) for x in TEXTS]
    for g, rule in enumerate(fit.rules_):
        own, picked = fit.labels_ == g, np.ones(450, dtype=bool)
        stem = ("bill", "ship", "login")[TOPICS[own][0]]
        assert fit.cluster_names_[g].startswith(stem)
        for _, operator, listed in rule.conditions:
            picked &= np.array([bool(x & set(listed)) for x in words]) == (operator == "has any of")
        assert (rule.precision, rule.recall) == pytest.approx(
            (own[picked].mean(), picked[own].mean())
        )
        first = np.flatnonzero(fit.profiles_["cluster"] == g)[0]
        share = np.mean([fit.profiles_["level"][first] in x for x in np.array(words)[own]])
        assert fit.profiles_["value"][first] == pytest.approx(share)


def test_notes_that_have_nothing_to_do_with_the_rest_disturb_nothing():
    frame = customers(450)[0]
    fit = one_call().fit(frame.assign(note=TEXTS))
    assert fit.column_kinds_[[0, -1]].tolist() == ["ignored", "text"]
    assert fit.encoder_.feature_weights_[-1] == 0
    assert adjusted_rand_score(one_call().fit_predict(frame), fit.labels_) > 0.98


def test_embeddings_beside_a_text_of_weight_0_are_described_in_words():
    rng = np.random.default_rng(0)
    vectors = normalize(rng.normal(size=(3, 64))[TOPICS] + rng.normal(size=(450, 64)))
    table = pd.DataFrame(vectors).add_prefix("e").assign(text=TEXTS)
    fit = one_call().set_params(feature_weights={"text": 0}).fit(table)
    assert_array_equal(fit.labels_, one_call().fit_predict(vectors))
    assert {name[:4] for name in fit.cluster_names_} == {"bill", "ship", "logi"}
    assert all(rule.conditions[0][0] == "text" for rule in fit.rules_)


def test_a_row_without_a_known_word_is_untypical():
    fit = one_call().fit([*TEXTS, "zzz qqq www"])
    assert fit.score_samples(["xxx yyy", None]).max() < np.quantile(fit.score_samples(TEXTS), 0.05)
    assert 450 not in np.concatenate(fit.exemplars_)


def test_words_are_found_in_any_script():
    assert words_of("Größe, naïve_Привет") == ["grösse", "naïve", "привет"]
    assert words_of("हिन्दी भाषा") == ["हिन्दी", "भाषा"]
    assert words_of("退款太慢 ok") == ["退款", "款太", "太慢", "ok"]


def test_a_script_without_spaces_is_clustered():
    vocabulary = sorted({word for text in TEXTS for word in text.split()})
    signs = {word: chr(0x4E00 + 2 * i) + chr(0x4E01 + 2 * i) for i, word in enumerate(vocabulary)}
    texts = ["".join(map(signs.get, text.split())) for text in TEXTS]
    assert adjusted_rand_score(TOPICS, one_call().fit_predict(texts)) > 0.99


def test_a_sparse_frame_is_its_matrix():
    matrix = documents(300, 400)[0]
    frame = pd.DataFrame.sparse.from_spmatrix(sparse.csr_matrix(matrix)).add_prefix("w")
    fit = one_call().fit(frame)
    assert_array_equal(fit.labels_, one_call().fit_predict(matrix))
    assert_array_equal(fit.predict(frame), fit.labels_)
    assert fit.cluster_names_[0].startswith("high w")
