"""Show that a change to the code changes no result.

Before the change, ``python -m benchmarks.unchanged ../shared --record before.joblib`` stores what
the public API gives on every data set, and with every kind of table and setting. After it, the
same command with ``--compare`` names each result that differs by more than rounding error.
"""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.datasets import load_iris, load_wine
from threadpoolctl import threadpool_limits

import skppmem
from benchmarks import designs
from benchmarks.common import FAMILIES, FIELD, Folder, method, one_call
from skppmem import ModalEMClusterer, ParsimoniousGaussianMixture, PPGMMGATransformer, plot
from tests.stored import make, tables
from tests.support import customers, three_groups

Results = dict[str, Any]

_RELATIVE_TOLERANCE = 1e-6
_ABSOLUTE_TOLERANCE = 1e-7
_METHODS = ("predict", "predict_proba", "transform", "score_samples", "score")


def describe(estimator: Any, X: Any) -> Results:
    """Return the public attributes of a fit, its summary, and its answers on X."""
    results: Results = {}
    for name, value in vars(estimator).items():
        if name.endswith("_") and not name.startswith("_"):
            results[name] = describe(value, None) if hasattr(value, "get_params") else value
    if X is not None:
        results["summary"] = str(estimator.summary())
        for name in _METHODS:
            if hasattr(estimator, name):
                results[name] = np.asarray(getattr(estimator, name)(X))
    return results


def attempt(function: Callable[[], Any]) -> Any:
    """Return the function's result, or the message of its refusal."""
    try:
        return function()
    except ValueError as error:
        return str(error)


def describe_edits(fit: Any, X: Any) -> Results:
    return {
        "fit": describe(fit, X),
        "page": attempt(lambda: str(fit.to_html())),
        "cut": attempt(lambda: describe(fit.cut(4), X)),
        "merge": attempt(lambda: describe(fit.merge([0, 1]), X)),
        "split": attempt(lambda: describe(fit.split(0), X)),
        "alternatives": attempt(lambda: [describe(other, X) for other in fit.alternatives()]),
    }


def one_call_on(make_data: Callable[[], Any], edits: bool = False, **settings: Any) -> Results:
    X = make_data()
    X = X[0] if isinstance(X, tuple) else X
    fit = one_call().set_params(**settings).fit(X)
    return describe_edits(fit, X) if edits else describe(fit, X)


def steered(make_data: Callable[[], Any]) -> Results:
    X, y = make_data()
    rows = np.arange(len(y))
    known = np.where(rows % 10 == 0, y.astype(object), None)
    refit = one_call().set_params(warm_start=True).fit(X[: len(y) * 2 // 3])
    return {
        "known labels": describe_edits(one_call().fit(X, known_labels=known), X),
        "weights": describe(one_call().fit(X, sample_weight=rows % 3), X),
        "least size": describe(one_call().set_params(min_cluster_size=0.2).fit(X), X),
        "range": describe(one_call().set_params(n_clusters=(5, 7)).fit(X), X),
        "many": describe(one_call(40).fit(X), X),
        "refit": describe(refit.fit(X), X),
    }


def kind_of_table(name: str) -> Results:
    table = tables.TABLES[name]
    fit = one_call().set_params(**tables.SETTINGS.get(name, {})).fit(table(0))
    results = describe_edits(fit, table(1))
    results["encoded"] = np.asarray(fit.encoder_.transform(table(1)))
    results["encoded names"] = fit.encoder_.get_feature_names_out()
    results["encoder's summary"] = str(fit.encoder_.summary())
    return results


def stored_one_calls(version: int) -> Results:
    fits = joblib.load(make.FOLDER / f"format_{version}_tables.joblib")[0]
    return {name: describe_edits(fit, tables.TABLES[name](1)) for name, fit in fits.items()}


def published_method(make_data: Callable[[], Any], dimension: int) -> Results:
    X = make_data()[0]
    projection, clusterer = method(dimension).fit(X)
    return {
        "projection": describe(projection, X),
        "clusterer": describe(clusterer, projection.transform(X)),
    }


def with_settings(estimator: Any, variant: str) -> Results:
    X = load_wine().data[:, :6]
    weights = None
    if variant == "holes":
        X = np.where(np.arange(X.size).reshape(X.shape) % 13 == 0, np.nan, X)
    elif variant == "weights":
        weights = np.arange(len(X)) % 3
    elif variant == "rounded":
        X = np.round(X / X.std(axis=0) * 1.5)
    elif variant == "long":
        X = three_groups(12_000, 3)[0]
    elif variant == "wide":
        X = designs.wide_groups(300, 40)[0]
    return attempt(lambda: describe(estimator.fit(X, sample_weight=weights), X))


def resampled() -> Results:
    X, y = load_iris(return_X_y=True)
    return {
        "stability": skppmem.stability(one_call(), X, n_resamples=5, random_state=0),
        "test": skppmem.likelihood_ratio_test(X, n_resamples=19, random_state=0),
        "information": skppmem.cluster_information(method().fit(X), X),
        "profile": skppmem.profile(customers(150)[0], y),
        "simulations": [
            skppmem.datasets.make_two_group(random_state=0),
            skppmem.datasets.make_block_clusters(random_state=0),
            skppmem.datasets.make_customers(100, 0),
        ],
    }


def pictures() -> Results:
    """Return the pixels of each plot."""
    pyplot.switch_backend("agg")
    X, y = load_wine(return_X_y=True)
    frame = customers(300)[0]
    fit = one_call().fit(frame)
    projection, clusterer = method("auto").fit(X)
    line = PPGMMGATransformer(1, random_state=0).fit(X)
    solid = PPGMMGATransformer(3, random_state=0).fit(X)
    resamples = skppmem.stability(one_call(), X, n_resamples=3, random_state=0)
    drawings = {
        "overview": partial(plot.overview, fit, frame),
        "profiles": partial(plot.profiles, fit),
        "counts": partial(plot.selection, fit),
        "one call": partial(plot.clusters, fit, frame),
        "modes": partial(plot.clusters, clusterer, projection.transform(X), uncertainty=True),
        "line": partial(plot.clusters, ModalEMClusterer().fit(X[:, :1]), X[:, :1]),
        "plane": partial(plot.clusters, ModalEMClusterer().fit(X[:, :2]), X[:, :2]),
        "projection": partial(plot.projection, projection, X, y),
        "histogram": partial(plot.projection, line, X, y),
        "solid": partial(plot.projection, solid, X, y, three_d=True),
        "dimensions": partial(plot.dimensions, projection),
        "search": partial(plot.search, projection),
        "selection": partial(plot.selection, projection.mixture_),
        "stability": partial(plot.stability, resamples),
        "tree": partial(plot.tree, clusterer),
    }
    results = {}
    for name, draw in drawings.items():
        draw()
        canvas = pyplot.gcf().canvas
        canvas.draw()
        results[name] = np.array(canvas.buffer_rgba())
        pyplot.close("all")
    return results


def cases(folder: Folder) -> Iterator[tuple[str, Callable[[], Results]]]:
    for family in (*FAMILIES, *FIELD, "field/many", "counts"):
        settings = {"scaling": "counts"} if family == "counts" else {}
        for name in folder.family(family):
            data = partial(folder.data, name)
            yield f"one call/{family}/{name}", partial(one_call_on, data, **settings)
    for name in ("wine", "digits", "suite/mixed/credit", "suite/text/banking", "shapes/jain"):
        yield f"steered/{name}", partial(steered, partial(folder.data, name))
    for path in sorted(folder.path.glob("field/other/*.csv")):
        yield f"unlabelled/{path.stem}", partial(one_call_on, partial(pd.read_csv, path), True)
    for name in tables.TABLES:
        yield f"tables/{name}", partial(kind_of_table, name)
    for version in (3, 4):
        yield f"stored/{version}", partial(stored_one_calls, version)

    simulations = {
        "many": partial(designs.many_groups, 3000, 64, 150, 0.8),
        "long": partial(designs.cytometry, 60_000, 12),
        "nuisance": partial(designs.nuisance, 600, 60),
        "line": partial(designs.continuum, 10.0),
        "levels": partial(designs.levels, 0.3),
        "heaped": partial(designs.heaped_answers, 0),
        "counts": partial(designs.sparse_counts, 0),
        "flags": partial(designs.weak_flags, 0),
        "rings": partial(designs.curves, "rings", 3000),
        "documents": partial(designs.documents, 2000, 3000),
    }
    for seed, chosen in enumerate(combinations(designs.COMPLICATIONS, 2)):
        simulations[f"plain {seed}"] = partial(designs.plain_groups, seed, chosen)
    for name, data in simulations.items():
        yield f"simulated/{name}", partial(one_call_on, data)

    dimensions = dict.fromkeys(folder.tables(), 2) | folder.dimensions()
    for name, dimension in dimensions.items():
        yield f"paper/{name}", partial(published_method, partial(folder.data, name), dimension)
    estimators = {
        "mixture": ParsimoniousGaussianMixture(),
        "mixture with noise": ParsimoniousGaussianMixture(noise=True, criterion="icl"),
        "mixture of factors": ParsimoniousGaussianMixture([2, 3], covariance_type="factor"),
        "mixture of any size": ParsimoniousGaussianMixture("auto", covariance_type="VVI"),
        "projection by VAR": PPGMMGATransformer(approximation="var"),
        "projection by SOTE": PPGMMGATransformer("auto", approximation="sote"),
        "projection by separation": PPGMMGATransformer(index="separation"),
        "modes, denoised": ModalEMClusterer(max_clusters=2, denoise=True),
        "modes, tested": ModalEMClusterer(min_significance=2.0),
    }
    for name, estimator in estimators.items():
        estimator.set_params(random_state=0)
        for variant in ("plain", "holes", "weights", "rounded", "long", "wide"):
            yield f"settings/{name}/{variant}", partial(with_settings, estimator, variant)
    yield "resampling", resampled
    yield "pictures", pictures


def flatten(value: Any, path: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yield each array within nested dicts and lists, with the path to it."""
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from flatten(part, f"{path}/{key}")
    elif isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        for position, part in enumerate(value):
            yield from flatten(part, f"{path}/{position}")
    else:
        array = np.asarray(value)
        yield path, array if array.dtype.kind in "biuf" else array.astype(str)


def run_case(case: Callable[[], Results]) -> dict[str, np.ndarray]:
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = case()
    messages = sorted({str(warning.message) for warning in caught})
    return dict(flatten({"results": results, "warnings": messages}))


def are_equal(before: np.ndarray | None, after: np.ndarray | None) -> bool:
    if before is None or after is None:
        return False
    if before.shape != after.shape or before.dtype.kind != after.dtype.kind:
        return False
    if before.dtype.kind != "f":
        return np.array_equal(before, after)
    return np.allclose(after, before, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, equal_nan=True)


def compare(before: dict[str, Any], after: dict[str, Any]) -> int:
    """Print what differs, and return the number of cases that do."""
    n_changed = n_arrays = n_identical = 0
    for name, new in after.items():
        old = before[name]
        paths = sorted(old.keys() | new.keys())
        changed = [path for path in paths if not are_equal(old.get(path), new.get(path))]
        n_arrays += len(paths)
        n_identical += sum(old[x].tobytes() == new[x].tobytes() for x in old.keys() & new.keys())
        if changed:
            n_changed += 1
            print(f"{name}: {len(changed)} results differ, such as {', '.join(changed[:3])}")
    print(f"{n_changed} of {len(after)} cases differ.")
    print(f"{n_identical} of {n_arrays} results are the same to the last bit.")
    return n_changed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds data/ and reference/")
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--record", type=Path, help="the file to write")
    action.add_argument("--compare", type=Path, help="a file that --record wrote")
    parser.add_argument("--only", default="", help="a regular expression for the cases' names")
    arguments = parser.parse_args()

    every = cases(Folder(arguments.folder))
    chosen = {name: case for name, case in every if re.search(arguments.only, name)}
    found = joblib.Parallel(-1)(joblib.delayed(run_case)(case) for case in chosen.values())
    results = dict(zip(chosen, found, strict=True))
    if arguments.record:
        joblib.dump(results, arguments.record)
    elif compare(joblib.load(arguments.compare), results):
        sys.exit(1)


if __name__ == "__main__":
    main()
