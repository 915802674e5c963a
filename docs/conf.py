"""Build the manual from the project's root: ``sphinx-build -W -c docs . build/manual``."""

import re
from typing import Any

import skppmem

project, release = "skppmem", skppmem.__version__
extensions = ["sphinx.ext.autodoc", "myst_parser", "numpydoc"]
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**"]
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False


def _is_scikit_learns(app: Any, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Leave out inherited methods, whose docstrings link into scikit-learn's own manual."""
    return (getattr(member, "__module__", None) or "").startswith("sklearn") or None


def _escape_shapes(app: Any, what: str, name: str, member: Any, _: Any, lines: list[str]) -> None:
    """In "shape (n_clusters_,)", reStructuredText would take the name for a link."""
    lines[:] = [re.sub(r"(?<=\w)_\b", r"\\_", x) if "shape (" in x else x for x in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _is_scikit_learns)
    app.connect("autodoc-process-docstring", _escape_shapes, priority=900)
