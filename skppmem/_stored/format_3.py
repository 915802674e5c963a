"""Format 3, of release 0.3.0. Its one call kept plain tuples, and had no encoder."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from skppmem._input.text import STYLES
from skppmem._stored.answers import Format3Encoding, Format3Predictor, Format3SummaryWriter
from skppmem._stored.format_2 import Format2Predictor, Format2SummaryWriter
from skppmem._stored.format_4 import Account, Training, Verdict
from skppmem._stored.text import Format3ColumnSpec
from skppmem._utils.numerics import TINY
from skppmem._utils.typing import Array
from skppmem.encoding import TableEncoder
from skppmem.encoding._encoding import Decisions, EncodedColumns, Encoding
from skppmem.encoding._estimator import set_encoding
from skppmem.encoding._features import FeatureMap
from skppmem.encoding._imputation import Imputer
from skppmem.encoding.columns.categories import indicator_sources
from skppmem.encoding.columns.schema import ColumnSpec, Schema, ignored
from skppmem.encoding.columns.table import ParsedTable
from skppmem.encoding.reduction.svd import SVDReduction
from skppmem.encoding.scaling.skewness import PowerTransform
from skppmem.projection import PPGMMGATransformer
from skppmem.pursuit import ProjectionPursuitClusterer
from skppmem.pursuit.model.mixture import ClusterMixture, ClusterModel
from skppmem.pursuit.model.view import View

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
    feature_map = _variables(*state.pop("_intake"))
    feature_map, slots = _with_transform(feature_map, *state.pop("_layout"))
    view = View(slots, state["transformer_"], state.pop("_whitener"))
    election = state.pop("_election")
    assigner = state.pop("_assigner")
    if election is None:
        parts = _parts_of_format_2(state, feature_map, view)
    else:
        parts = _parts(state, _encoding(feature_map, election), ClusterMixture(*assigner), view)
    n_clusters = len(parts["_account"].n_rows)
    return {
        **state,
        **parts,
        "encoder_": _encoder(state, parts["_predictor"].encoding),
        "cluster_names_": [f"cluster {g}" for g in range(n_clusters)],
        "exemplars_": None,
        "n_gradients_": 0,
        "_consensus": None,
    }


def _parts(
    state: dict[str, Any], encoding: Encoding, mixture: ClusterMixture, view: View
) -> dict[str, Any]:
    """Return the records of format 4."""
    model = ClusterModel(
        center=np.zeros(mixture.means.shape[1]),
        unit=1.0,
        axes=None,
        residual_variance=0.0,
        mixture=mixture,
        takes_missing=True,
    )
    proposer, support, evidence, sizes, phrases, _, partitions, weights = state["_account"]
    row_counts, cluster_weights = sizes
    training = state["_training"]
    return {
        "_predictor": Format3Predictor(encoding, model, view),
        "_training": None if training is None else _training(encoding, *training),
        "_verdict": Verdict(
            proposer=proposer,
            support=support,
            evidence=evidence,
            partitions=partitions,
            weights=weights,
        ),
        "_account": Account(
            n_rows=row_counts.astype(np.intp),
            weights=cluster_weights,
            phrases=phrases,
            summary_writer=Format3SummaryWriter(),
        ),
    }


def _variables(stored_schema: tuple[Any, ...], svd: tuple[Array, ...] | None) -> FeatureMap:
    n_columns, names, stored_specs = stored_schema
    if svd is None:
        specs: dict[int, ColumnSpec] = dict.fromkeys(range(n_columns), Format3ColumnSpec())
        for j, (type, is_comma_style, spellings, reason) in stored_specs.items():
            style = STYLES[1] if is_comma_style else STYLES[0]
            specs[j] = Format3ColumnSpec(type=type, style=style, spellings=spellings, reason=reason)
        schema = Schema(n_columns, names, specs)
        return FeatureMap(schema, np.flatnonzero(schema.kinds != "ignored"), reductions=())

    columns, means, axes = svd
    empty = np.delete(np.arange(n_columns), columns).tolist()
    schema = Schema(n_columns, names, dict.fromkeys(empty, ignored("empty")))
    reduction = SVDReduction(
        columns=columns, means=means, factors=np.ones(len(means)), by_direction=True, axes=axes
    )
    return FeatureMap(schema, columns[:0], reductions=(reduction,))


def _with_transform(
    feature_map: FeatureMap, used: Array, n_indicators: Array, stored_transform: Any
) -> tuple[FeatureMap, Array]:
    """Add the view's transform. Also return the features' places among the view's columns."""
    slots = np.flatnonzero(np.isin(indicator_sources(n_indicators), used))
    view_columns, center, spread, powers = stored_transform
    transform = PowerTransform(
        columns=np.searchsorted(slots, view_columns), center=center, spread=spread, powers=powers
    )
    return replace(feature_map, power_transform=transform), slots


def _encoding(feature_map: FeatureMap, election: tuple[Any, ...]) -> Encoding:
    preparation, _, (X, counts, quantization), _, _, relevance, *_ = election
    kept, _, transform, center, spread, clipped, offset, factors, *rest = preparation
    imputer, axes, on_sphere, origin = rest
    variances = np.average(X**2, axis=0, weights=counts)
    return Format3Encoding(
        feature_map=feature_map,
        kept=kept,
        center=center,
        factors=factors,
        imputer=Imputer(*imputer),
        axes=axes,
        columns=EncodedColumns.of_components(np.diag(quantization) / variances.clip(TINY)),
        decisions=_decisions(feature_map, relevance, factors, on_sphere),
        power_transform=PowerTransform(*transform),
        spread=spread,
        clipped=clipped,
        offset=offset,
        on_sphere=on_sphere,
        origin=origin,
    )


def _decisions(
    feature_map: FeatureMap, relevance: Array, factors: Array, on_sphere: bool
) -> Decisions:
    """Infer the decisions, which were not stored, from the weights that they led to."""
    columns = feature_map.columns
    weights = np.zeros(feature_map.schema.n_columns)
    weights[columns] = relevance[: len(columns)] if relevance.any() else 1
    for reduction in feature_map.reductions:
        weights[reduction.columns] = 1

    is_category = feature_map.n_indicators > 0
    scaling = "standard"
    if on_sphere:
        scaling = "cosine"
    elif not is_category.any() and np.ptp(factors) > 0:
        scaling = "none"
    is_unrelated = (relevance == 0) & is_category
    return Decisions(scaling, weights, unrelated=columns[is_unrelated[: len(columns)]])


def _encoder(state: dict[str, Any], encoding: Encoding) -> TableEncoder:
    encoder = TableEncoder()
    shared = {"n_features_in_", "feature_names_in_", "outliers_", "_notes"} & state.keys()
    for name in shared:
        setattr(encoder, name, state[name])
    set_encoding(encoder, encoding)
    return encoder


def _training(
    encoding: Encoding, variables: Array, weights: Array, matrix: Any, outliers: Array
) -> Training:
    values = matrix
    if matrix is None:
        values = np.zeros((len(variables), encoding.schema.n_columns))
        values[:, encoding.feature_map.columns] = variables
    return Training(ParsedTable(encoding.schema, values), weights, outliers, encoding)


def _parts_of_format_2(
    state: dict[str, Any], feature_map: FeatureMap, view: View
) -> dict[str, Any]:
    """Return the records of format 4. The encoding is the standardisation of the transformer."""
    p = state["n_features_in_"]
    encoding = Encoding(
        feature_map=feature_map,
        kept=np.arange(p),
        center=view.transformer.mean_,
        factors=1 / view.transformer.scale_,
        imputer=Imputer(np.ones(1), np.zeros((1, p)), np.ones(p)),
        axes=None,
        columns=EncodedColumns.of_components(np.zeros(p)),
        decisions=Decisions("standard", weights=np.ones(p), unrelated=np.arange(0)),
    )
    labeller = state["clusterer_"] if state["mixture_"] is None else state["mixture_"]
    sizes = np.bincount(state["labels_"], minlength=state["n_clusters_"])
    writer = Format2SummaryWriter()
    return {
        "_predictor": Format2Predictor(encoding, labeller, view),
        "_verdict": None,
        "_account": Account(n_rows=sizes, weights=sizes, phrases=[], summary_writer=writer),
    }
