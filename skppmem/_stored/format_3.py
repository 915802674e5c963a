"""Format 3, of release 0.3.0. Its one call kept plain tuples, and had no encoder."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from skppmem._input.text import STYLES
from skppmem._stored.answers import Format3Account, Format3Encoding, Format3Predictor
from skppmem._stored.format_2 import Format2Account, Format2Predictor
from skppmem._stored.text import Format3Reading
from skppmem._utils.typing import Array
from skppmem.encoding import TableEncoder
from skppmem.encoding._encoding import Decisions, Encoding, Output
from skppmem.encoding._estimator import adopt
from skppmem.encoding._features import Codes, Features
from skppmem.encoding._imputation import Imputer
from skppmem.encoding.columns.categories import sources
from skppmem.encoding.columns.kinds import Reading
from skppmem.encoding.columns.schema import Schema
from skppmem.encoding.columns.table import CodedTable
from skppmem.encoding.reduction.svd import Reduction
from skppmem.encoding.scaling.skewness import Unskew
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit import ProjectionPursuitClusterer
from skppmem.pursuit._training import Training
from skppmem.pursuit.model.fitting import Mixture, Model
from skppmem.pursuit.model.view import View
from skppmem.pursuit.report.summary import Verdict

_SETTINGS = {
    "column_kinds": None,
    "scaling": "auto",
    "feature_weights": None,
    "adjust_for": None,
    "min_cluster_size": None,
    "n_gradients": "auto",
    "warm_start": False,
    "keep_data": True,
}


def upgrade(estimator: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Turn the tuples into today's parts. The vote is not kept: `cut` holds a new one."""
    if isinstance(estimator, PPGMMGATransformer):
        return {"memory": None} | state
    if not isinstance(estimator, ProjectionPursuitClusterer):
        return state
    state = _SETTINGS | state
    if "n_features_in_" not in state:
        return state
    codes = _codes(*state.pop("_intake"))
    features, slots = _features(codes, *state.pop("_layout"))
    view = View(slots, state["transformer_"], state.pop("_whitener"))
    election, assigner = state.pop("_election"), state.pop("_assigner")
    if election is None:
        return state | _of_format_2(state, features, view)

    encoding = _encoding(features, election)
    mixture = Mixture(*assigner)
    model = Model(np.zeros(mixture.means.shape[1]), 1.0, None, 0.0, mixture, marginalizes=True)
    proposer, support, evidence, sizes, phrases, _, partitions, weights = state["_account"]
    return state | {
        "encoder_": _encoder(state, encoding),
        "_predictor": Format3Predictor(encoding, model, view),
        "_training": state["_training"] and _training(encoding, *state["_training"]),
        "_consensus": None,
        "cluster_names_": [f"cluster {g}" for g in range(len(phrases))],
        "exemplars_": None,
        "n_gradients_": 0,
        "_verdict": Verdict(proposer, support, evidence, partitions, weights),
        "_account": Format3Account(sizes[0].astype(np.intp), sizes[1], phrases),
    }


def _codes(stored_schema: tuple[Any, ...], reduction: tuple[Array, ...] | None) -> Codes:
    size, names, readings = stored_schema
    plain = dict.fromkeys(range(size) if reduction is None else (), Format3Reading())
    schema = Schema(size, names, plain | {j: _reading(*each) for j, each in readings.items()})
    if reduction is None:
        return Codes(schema, np.flatnonzero(schema.kinds != "ignored"), ())
    columns, means, axes = reduction
    empty = np.delete(np.arange(size), columns).tolist()
    schema = replace(schema, readings=dict.fromkeys(empty, Reading("ignored", reason="empty")))
    return Codes(schema, columns[:0], (Reduction(columns, means, np.ones(len(means)), True, axes),))


def _reading(type: str, other_style: bool, spellings: Any, reason: str) -> Reading:
    return Format3Reading(type, STYLES[other_style], spellings, reason)


def _features(codes: Codes, used: Array, widths: Array, unskew: Any) -> tuple[Features, Array]:
    slots = np.flatnonzero(np.isin(sources(widths), used))
    return Features(codes, False, Unskew(np.searchsorted(slots, unskew[0]), *unskew[1:])), slots


def _encoding(features: Features, election: tuple[Any, ...]) -> Encoding:
    preparation, _, (X, counts, bandwidth), _, _, relevance, *_ = election
    kept, _, unskew, center, spread, clipped, offset, factors, imputer, axes, *last = preparation
    on_sphere, codes = last[0], features.codes
    weights = np.zeros(codes.schema.n_columns)
    weights[codes.columns] = (relevance + (not relevance.any()))[: len(codes.columns)]
    for reduction in codes.reductions:
        weights[reduction.columns] = 1
    are_scores = not on_sphere and not codes.widths.any() and np.ptp(factors) > 0
    scaling = "cosine" if on_sphere else "none" if are_scores else "standard"
    is_unrelated = ((relevance == 0) & (codes.widths > 0))[: len(codes.columns)]
    decisions = Decisions(scaling, weights, codes.columns[is_unrelated])
    hidden = np.diag(bandwidth) / np.average(X**2, 0, counts).clip(1e-300)
    output = Output.of_components(hidden)
    common = features, kept, center, factors, Imputer(*imputer), axes, output, decisions
    return Format3Encoding(*common, Unskew(*unskew), spread, clipped, offset, *last)


def _encoder(state: dict[str, Any], encoding: Encoding) -> TableEncoder:
    encoder = TableEncoder()
    shared = {"n_features_in_", "feature_names_in_", "outliers_", "_notes"} & state.keys()
    for name in shared:
        setattr(encoder, name, state[name])
    adopt(encoder, encoding)
    return encoder


def _training(encoding: Encoding, codes: Array, weights: Array, matrix: Any, outliers: Any) -> Any:
    values = matrix
    if matrix is None:
        values = np.zeros((len(codes), encoding.schema.n_columns))
        values[:, encoding.features.codes.columns] = codes
    return Training(CodedTable(encoding.schema, values), weights, outliers, encoding)


def _of_format_2(state: dict[str, Any], features: Features, view: View) -> dict[str, Any]:
    """Its encoding is the standardisation of its transformer."""
    transformer, size = view.transformer, state["n_features_in_"]
    encoding = Encoding(
        features,
        np.arange(size),
        transformer.mean_,
        1 / transformer.scale_,
        Imputer(np.ones(1), np.zeros((1, size)), np.ones(size)),
        None,
        Output.of_components(np.zeros(size)),
        Decisions("standard", np.ones(size), np.arange(0)),
    )
    labeller = state["clusterer_"] if state["mixture_"] is None else state["mixture_"]
    sizes = np.bincount(state["labels_"], minlength=state["n_clusters_"])
    return {
        "encoder_": _encoder(state, encoding),
        "_predictor": Format2Predictor(encoding, labeller, view),
        "_consensus": None,
        "cluster_names_": [f"cluster {g}" for g in range(len(sizes))],
        "exemplars_": None,
        "n_gradients_": 0,
        "_verdict": None,
        "_account": Format2Account(sizes, sizes, []),
    }
