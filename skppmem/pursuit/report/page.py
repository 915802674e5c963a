"""The report to hand over: one HTML page, for a reader who knows no statistics.

The other files of this folder decide what it says. The templates lay that out, and escape it.
"""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from sklearn.neighbors import NearestNeighbors

from skppmem._utils.colors import COLORS, color_of
from skppmem._utils.threads import single_thread
from skppmem._utils.typing import Array
from skppmem.pursuit._result import FitResult
from skppmem.pursuit.report.columns import column_lines, table_notes
from skppmem.pursuit.report.groups import BRIEF, FULL, describe_groups
from skppmem.pursuit.report.outcomes import outcomes_of, side_by_side
from skppmem.pursuit.report.picture import cluster_centers, draw_picture
from skppmem.pursuit.report.shapes import shape_of
from skppmem.pursuit.report.trust import judge
from skppmem.pursuit.report.wording import rows_in_words

# With more clusters than there are colours, the list comes first and the descriptions fold.
_MOST_UNFOLDED = len(COLORS)

# With more clusters than this, each description is brief.
_MOST_IN_FULL = 60

# Among many clusters, a description links to so many that are most like it.
_SIMILAR = 3


class Page(str):
    """HTML that a notebook shows as a page. Its styles reach nothing outside it."""

    def _repr_html_(self) -> str:
        return str(self)


def render_page(model: Any, X: Any) -> Page:
    template = _load_template()
    if model.profiles_ is None:
        raise ValueError("This fit was stored without profiles. Fit it again.")
    result: FitResult = model._result
    k = model.n_clusters_
    are_many = k > _MOST_UNFOLDED
    rows = rows_in_words(result.row_counts.sum())
    with single_thread():
        groups = describe_groups(model, X, FULL if k <= _MOST_IN_FULL else BRIEF)
        centers = cluster_centers(model)
        picture = draw_picture(model, centers)
        outcomes = outcomes_of(model) if k > 1 else None

    html = template.render(
        title=f"{k:,} groups in {rows}" if k > 1 else f"{rows}, taken as a whole",
        # Links must lead to the right place in a notebook that shows several reports.
        page_id=f"{zlib.crc32(ascii(groups).encode()):x}"[:5],
        groups=groups,
        are_many=are_many,
        has_given_names=bool(result.user_names.given or result.user_names.known_labels),
        similar=_most_similar(centers) if are_many and centers is not None else [],
        picture=picture,
        trust=judge(model, picture),
        cautions=result.cautions,
        outcomes=[] if outcomes is None else side_by_side(outcomes, result),
        n_outcomes_left_out=0 if outcomes is None else outcomes.n_left_out,
        columns=column_lines(model),
        notes=table_notes(model),
    )
    return Page(html)


def _load_template() -> Any:
    try:
        from jinja2 import Environment, PackageLoader, StrictUndefined
    except ImportError as error:
        raise ImportError(
            "to_html needs Jinja2. Install it with `pip install jinja2`, or install skppmem with "
            "its `report` extra."
        ) from error
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(color_of=color_of, shape_of=shape_of)
    return environment.get_template("page.html")


def _most_similar(centers: Array) -> Array:
    """Return the clusters (k, 3) whose centres lie nearest to each one's."""
    return np.asarray(NearestNeighbors(n_neighbors=_SIMILAR).fit(centers).kneighbors()[1])
