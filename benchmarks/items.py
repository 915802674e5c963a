"""Simulated tables of items: latent classes, smooth traits, and both together."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr, ndtr, softmax

Labelled = tuple[Any, np.ndarray]

KINDS = ("flags", "uneven flags", "ordered flags", "scales", "codes", "words")

_CUTS = np.array([-np.inf, -1.5, -0.5, 0.5, 1.5, np.inf])


def answers_of(rng: np.random.Generator, probabilities: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Draw the levels (n, items) of classes y (n,), given ``probabilities`` (G, items, levels)."""
    thresholds = probabilities.cumsum(axis=2)[:, :, :-1]
    draws = rng.random((len(y), probabilities.shape[1]))
    levels = np.zeros(draws.shape, dtype=np.int64)
    for level in range(thresholds.shape[2]):
        levels += draws > thresholds[y, :, level]
    return levels


def true_entropy(X: np.ndarray, weights: np.ndarray, probabilities: np.ndarray) -> float:
    of_answers = probabilities[:, np.arange(X.shape[1]), X]
    posterior = softmax(np.log(weights)[:, None] + np.log(of_answers).sum(axis=2), axis=0)
    return float(1 - entr(posterior).sum(axis=0).mean() / np.log(len(weights)))


def _probabilities(rng: np.random.Generator, kind: str, shape: tuple[int, int]) -> np.ndarray:
    if kind == "scales":
        means = rng.normal(size=(*shape, 1)) * rng.uniform(0.6, 1.2)
        return np.diff(ndtr(_CUTS - means), axis=2)
    if kind in ("codes", "words"):
        return rng.dirichlet(np.full(rng.integers(3, 6), rng.uniform(0.7, 2.5)), shape)
    if kind == "uneven flags":
        return rng.dirichlet([0.7, 0.7], shape)
    high = rng.uniform(0.75, 0.92)
    if kind == "flags":
        of_yes = np.where(rng.random(shape) < 0.5, high, 1 - high)
    else:
        of_yes = np.linspace(1 - high, high, shape[0])[:, None] + np.zeros(shape)
    return np.stack([1 - of_yes, of_yes], axis=2)


def latent_classes(kind: str, seed: int, most_rows: int = 5000) -> Labelled:
    """Draw 2 to 6 classes in 6 to 20 items, with an entropy of 0.7 or more."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    entropy = 0.0
    while entropy < 0.7:
        n_classes = rng.integers(2, 7)
        n_rows = rng.choice([n for n in (300, 600, 1000, 2000, 5000) if n <= most_rows])
        weights = rng.dirichlet(np.full(n_classes, 8))
        probabilities = _probabilities(rng, kind, (n_classes, rng.integers(6, 21)))
        y = rng.choice(n_classes, n_rows, p=weights)
        X = answers_of(rng, probabilities, y)
        entropy = true_entropy(X, weights, probabilities)
    if kind == "words":
        return pd.DataFrame(np.array(list("abcde"))[X]).add_prefix("q"), y
    return X, y


def independent_items(seed: int) -> Labelled:
    """Draw 3 to 20 unrelated items; for an odd seed, as words."""
    rng = np.random.default_rng(seed)
    n_rows = rng.choice([60, 200, 1000, 3000])
    probabilities = rng.dirichlet(np.full(rng.choice([2, 2, 3, 5]), 3), (1, rng.integers(3, 21)))
    y = np.zeros(n_rows, dtype=np.intp)
    X = answers_of(rng, probabilities, y)
    return (np.array(list("abcde"))[X] if seed % 2 else X), y


def traits(seed: int, n_groups: int = 1) -> Labelled:
    """Draw flags or ratings that measure one to three traits, within some groups."""
    rng = np.random.default_rng(seed)
    n_rows = rng.choice([200, 500, 1000, 3000])
    n_items = rng.integers(6, 21)
    n_traits = rng.choice([1, 1, 2, 3])
    loading = rng.uniform(0.45, 0.8)
    y = rng.choice(n_groups, n_rows)
    of_items = rng.normal(size=(n_rows, n_traits))[:, np.arange(n_items) % n_traits]
    Z = loading * of_items + np.sqrt(1 - loading**2) * rng.normal(size=(n_rows, n_items))
    if n_groups > 1:
        Z = (Z + rng.choice([-1, 1], (n_groups, n_items))[y]) / np.sqrt(2)
    if rng.random() < 0.25:
        return (rng.normal(scale=0.5, size=n_items) < Z).astype(np.int64), y
    return np.clip(np.round(3 + 1.1 * Z), 1, 5), y


def symptoms(seed: int, n_rows: int, n_classes: int, n_items: int, high: float) -> Labelled:
    """Draw flags, of which one class tends to have all, one none, and any third the first half."""
    rng = np.random.default_rng(seed)
    has_item = np.array([np.ones(n_items), np.zeros(n_items), np.arange(n_items) < n_items / 2])
    weights = {2: [0.6, 0.4], 3: [0.5, 0.3, 0.2]}[n_classes]
    y = rng.choice(n_classes, n_rows, p=weights)
    of_yes = np.where(has_item, high, 1 - high)
    return (rng.random((n_rows, n_items)) < of_yes[y]).astype(np.int64), y
