"""Simulated tables, each with its true groups. The tests draw on them too."""

from collections.abc import Callable, Collection

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.datasets import make_circles, make_moons

Labelled = tuple[np.ndarray, np.ndarray]
Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]

NOISES: dict[str, Draw] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "uniform": lambda rng, shape: rng.random(shape),
    "gamma": lambda rng, shape: rng.gamma(1.0, size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "Poisson": lambda rng, shape: rng.poisson(2, shape).astype(float),
}


def beside_noise(kind: str, seed: int, n_rows: int = 500) -> Labelled:
    """Draw four groups 5 apart in two columns, and eight further columns of noise."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 4
    groups = rng.normal(size=(n_rows, 2)) + 5.0 * np.c_[y % 2, y // 2]
    return np.c_[groups, NOISES[kind](rng, (n_rows, 8))], y


def _one_factor(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    loadings = rng.uniform(0.5, 0.85, shape[1])
    own = np.sqrt(1 - loadings**2) * rng.normal(size=shape)
    return loadings * rng.normal(size=(shape[0], 1)) + own


CLOUDS: dict[str, Draw] = {
    "Gaussian": _one_factor,
    "log-normal": lambda rng, shape: np.exp(_one_factor(rng, shape)),
    "Student": lambda rng, shape: (
        _one_factor(rng, shape) / np.sqrt(rng.chisquare(4, (shape[0], 1)) / 4)
    ),
    "counts": lambda rng, shape: rng.poisson(np.exp(1 + 0.6 * _one_factor(rng, shape))) * 1.0,
    "1-to-5 scales": lambda rng, shape: np.clip(np.round(3 + 1.1 * _one_factor(rng, shape)), 1, 5),
    "shares": lambda rng, shape: rng.dirichlet(np.full(shape[1], 1.5), shape[0]),
    "200 × 300 of noise": lambda rng, _: rng.normal(size=(200, 300)),
}


def cloud(kind: str, seed: int) -> np.ndarray:
    """Draw one cloud of 150 to 2,500 rows and 4 to 12 columns, as the seed has it."""
    shape = (500, 150, 1000, 300, 2500)[seed % 5], (6, 4, 12, 8)[seed % 4]
    return CLOUDS[kind](np.random.default_rng(seed), shape)


def heaped_answers(seed: int, n_rows: int = 500) -> Labelled:
    """Two groups answer six items from 1 to 12, and 60% of the answers move to 1, 6 or 12."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 2
    X = np.clip(np.round(rng.normal(4 + 5 * y[:, None], 2, (n_rows, 6))), 1, 12)
    heaps = np.array([1, 6, 12])
    nearest = heaps[np.abs(X[..., None] - heaps).argmin(axis=2)]
    return np.where(rng.random(X.shape) < 0.6, nearest, X), y


def sparse_counts(seed: int, n_rows: int = 600) -> Labelled:
    """Each of three groups has the rate 3 in its own third of eight columns, and 0.2 elsewhere."""
    y = np.arange(n_rows) % 3
    rates = np.where(np.arange(8) % 3 == y[:, None], 3, 0.2)
    return np.random.default_rng(seed).poisson(rates) * 1.0, y


def weak_flags(seed: int, n_rows: int = 600) -> Labelled:
    """Each of three groups has 15% of ones in its own third of 300 columns, and 5% elsewhere."""
    y = np.arange(n_rows) % 3
    chances = np.where(np.arange(300) % 3 == y[:, None], 0.15, 0.05)
    return (np.random.default_rng(seed).random(chances.shape) < chances) * 1.0, y


DISCRETE = {"heaped answers": heaped_answers, "counts": sparse_counts, "flags": weak_flags}


def curves(kind: str, n_rows: int, seed: int = 0) -> Labelled:
    """Draw two "rings" and a blob, or two "moons" and two blobs."""
    rng = np.random.default_rng(seed)
    centers = np.array([[2.5, 0.0]] if kind == "rings" else [[3.5, 1.5], [-2.0, -1.5]])
    each = n_rows // (2 + len(centers))
    options = {"n_samples": n_rows - each * len(centers), "noise": 0.05, "random_state": seed}
    X, y = make_circles(factor=0.5, **options) if kind == "rings" else make_moons(**options)
    blobs = np.arange(len(centers)).repeat(each)
    return np.r_[X, rng.normal(centers[blobs], 0.2)], np.r_[y, 2 + blobs]


def wide_groups(n_rows: int, n_features: int) -> Labelled:
    """Draw five groups that differ in a tenth of the columns."""
    rng, y = np.random.default_rng(0), np.arange(n_rows) % 5
    X = rng.normal(size=(n_rows, n_features))
    X[:, : n_features // 10] += 1.5 * rng.normal(size=(5, n_features // 10))[y]
    return X, y


def cytometry(n_rows: int, n_features: int = 30) -> Labelled:
    """Draw 15 log-normal groups, from a quarter of the rows down to one in 220."""
    rng, sizes = np.random.default_rng(0), 0.75 ** np.arange(15)
    centers = 1.5 * rng.normal(size=(15, n_features))
    y = rng.choice(15, n_rows, p=sizes / sizes.sum())
    X = rng.normal(size=(n_rows, n_features))
    X += centers[y]
    X *= 0.4
    return np.exp(X, out=X), y


def documents(n_rows: int, n_words: int, seed: int = 0) -> tuple[sparse.csr_array, np.ndarray]:
    """Count 40 words a row, of which half come from a vocabulary of the row's topic, one of six."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 6
    words = rng.integers(n_words, size=(n_rows, 40))
    words[:, :20] = 6 * rng.integers(min(n_words // 6, 300), size=(n_rows, 20)) + y[:, None]
    places = np.arange(n_rows).repeat(40), words.ravel()
    return sparse.coo_array((np.ones(words.size), places), (n_rows, n_words)).tocsr(), y


def cell_counts(
    n_rows: int, n_genes: int, seed: int = 0, totals: tuple[int, int] = (500, 2500)
) -> Labelled:
    """Draw the counts of three types of cell, each of which has one of the two ``totals``."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 3
    rates = rng.lognormal(0, 1.2, n_genes) * rng.lognormal(0, 0.6, (3, n_genes))
    shares = rates / rates.sum(axis=1, keepdims=True)
    return rng.poisson(shares[y] * rng.choice(totals, (n_rows, 1))), y


def many_groups(
    n_rows: int, n_features: int, n_groups: int, noise: float, seed: int = 0
) -> Labelled:
    """Draw equal groups, whose noise is this many times the spread of their centres."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % n_groups
    return rng.normal(rng.normal(size=(n_groups, n_features))[y], noise), y


def embeddings(n_rows: int, n_groups: int = 350) -> Labelled:
    """Draw unit vectors of 384 in groups of log-normal sizes, with noise of the centres' spread."""
    rng = np.random.default_rng(0)
    sizes, centers = (
        rng.lognormal(0, 0.8, n_groups),
        rng.standard_normal((n_groups, 384), np.float32),
    )
    y = rng.choice(n_groups, n_rows, p=sizes / sizes.sum())
    X = rng.standard_normal((n_rows, 384), np.float32)
    for start in range(0, n_rows, 10_000):
        block = X[start : start + 10_000]
        block += centers[y[start : start + 10_000]]
        block /= np.linalg.norm(block, axis=1, keepdims=True)
    return X, y


def continuum(length: float, seed: int = 0) -> np.ndarray:
    """Spread 800 rows evenly along a line, with noise in 20 columns."""
    rng = np.random.default_rng(seed)
    return rng.normal(np.outer(rng.uniform(0, length, 800), rng.normal(size=20)))


def nuisance(n_rows: int, n_features: int, seed: int = 0) -> Labelled:
    """Six groups differ in a twentieth of the columns, and three strong factors move them all."""
    rng, y = np.random.default_rng(seed), np.arange(n_rows) % 6
    X = rng.normal(rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, n_features)))
    X[:, : n_features // 20] += 1.5 * rng.normal(size=(6, n_features // 20))[y]
    return X, y


def levels(spread: float, seed: int = 0) -> Labelled:
    """Each of 400 rows has a level of its own in 20 columns, and noise of either 0.5 or 1.5."""
    rng, y = np.random.default_rng(seed), np.arange(400) % 2
    return rng.normal(rng.normal(0, spread, (400, 1)), 0.5 + y[:, None], (400, 20)), y


# What may complicate a plain table. Each is applied in this order.
COMPLICATIONS = (
    "one large group",
    "in a row",
    "a remote group",
    "unequal spreads",
    "even noise",
    "heavy tails",
    "sheared",
    "rounded",
    "skewed",
    "holes",
    "noise columns",
)


def plain_groups(seed: int, complications: Collection[str] = ()) -> Labelled:
    """Draw 2 to 10 groups of at least 20 rows, any two of them at least 10 deviations apart."""
    rng = np.random.default_rng(seed)
    n_groups = rng.integers(2, 11)
    # With holes, the other columns must still tell a row's group.
    n_features = 12 if "holes" in complications else rng.integers(1, 9)
    sizes = rng.integers(20, rng.choice([40, 100, 300]), n_groups)
    if "one large group" in complications:
        sizes[0] = rng.integers(2, 6) * sizes.sum()
    y = rng.permutation(np.arange(n_groups).repeat(sizes))

    # The centres are points of a grid, which is turned at random.
    side = int(np.ceil(n_groups ** (1 / n_features))) + 1
    cells = rng.choice(side**n_features, n_groups, replace=False)
    centers = np.column_stack(np.unravel_index(cells, [side] * n_features))
    turn = np.linalg.qr(rng.normal(size=(n_features, n_features)))[0]
    if "in a row" in complications:
        centers = np.outer(rng.permutation(n_groups), np.eye(n_features)[0])
    centers = centers @ turn * rng.uniform(10, 14) / pdist(centers).min()
    if "a remote group" in complications:
        farthest = np.linalg.norm(centers - centers.mean(axis=0), axis=1).argmax()
        centers[farthest] += 300 * (centers[farthest] - centers.mean(axis=0))

    noise = rng.normal(size=(len(y), n_features))
    if "even noise" in complications:
        noise = rng.uniform(-np.sqrt(3), np.sqrt(3), noise.shape)
    if "heavy tails" in complications:
        noise *= np.sqrt(5 / rng.chisquare(7, (len(y), 1)))
    if "unequal spreads" in complications:
        noise *= rng.uniform(0.2, 1, (n_groups, n_features))[y]
    X = centers[y] + noise

    if "sheared" in complications:
        X = X @ (np.eye(n_features) + np.triu(rng.normal(0, 0.7, (n_features, n_features)), 1))
    if "rounded" in complications:
        X = np.round(X / rng.uniform(0.5, 2, n_features))
    if "skewed" in complications:
        X = np.exp(rng.uniform(2, 4) * X / np.ptp(X, axis=0))
    if "holes" in complications:
        X[rng.random(X.shape) < 0.03] = np.nan
    if "noise columns" in complications:
        X = np.column_stack([X, rng.normal(size=(len(y), rng.integers(1, 9)))])
    return X * rng.lognormal(0, 2, X.shape[1]), y
