"""Imports run one way, through the layers that docs/architecture.md lists."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {name_of(p): ast.parse(p.read_text("utf-8")) for p in (ROOT / "skppmem").rglob("*.py")}


def imports_of(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


GRAPH = {name: TREES.keys() & set(imports_of(tree)) for name, tree in TREES.items()}


def test_no_imports_form_a_cycle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_each_part_imports_only_from_lower_layers():
    rows = re.findall(
        r"^\| (\d+) \|(.*?)\|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M
    )
    layers = {part: int(layer) for layer, parts in rows for part in re.findall(r"`(\w+)", parts)}
    assert layers.keys() == {name.split(".")[1] for name in GRAPH if "." in name}
    for name in GRAPH.keys() - {"skppmem"}:
        own = name.split(".")[1]
        for other in GRAPH[name]:
            assert other != "skppmem", name
            assert (part := other.split(".")[1]) == own or layers[part] < layers[own], (name, other)


def private_methods(tree):
    classes = (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    members = (node for each in classes for node in each.body if isinstance(node, ast.FunctionDef))
    return {node.name for node in members if re.match("_[a-z]", node.name)}


def test_no_module_calls_an_estimators_private_methods():
    estimators = {name for name in TREES if name.endswith(("._estimator", "._base"))}
    private = set().union(*(private_methods(TREES[name]) for name in estimators))
    assert "_fit" in private
    for name, tree in TREES.items():
        own = (
            {"self", "super()", "draft", "copy", "voted", "mixture"}
            if name in estimators
            else {"self"}
        )
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr in private:
                assert ast.unparse(node.value) in own, (name, node.attr)


def test_each_step_of_the_one_call_uses_only_the_steps_before_it():
    order = re.findall(r"^- `(\w+)`", ast.get_docstring(TREES["skppmem.pursuit"]), re.M)
    steps = {name: name.split(".")[2] for name in GRAPH if re.match(r"skppmem.pursuit.[a-z]", name)}
    assert set(steps.values()) == set(order)
    for name, step in steps.items():
        for other in GRAPH[name] & steps.keys():
            assert order.index(steps[other]) <= order.index(step), (name, other)


@pytest.mark.parametrize("page", ["architecture.md", "contributing.md"])
def test_the_files_that_the_manual_points_to_exist(page):
    files = [path.as_posix() for top in ("skppmem", "tests") for path in (ROOT / top).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / page).read_text("utf-8"))
    assert named
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []
