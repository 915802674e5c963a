"""The manual runs, prints what it shows, and names the whole API."""

import ast
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skppmem
from benchmarks.common import method, one_call
from skppmem import datasets, plot
from tests.support import three_groups

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def words(text):
    return [float(word) if re.fullmatch(r"-?\d+\.\d+", word) else word for word in text.split()]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_code_blocks_run_and_print_what_they_show(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, ""
    for language, body in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(body, page.name, "exec"), names)
            printed = capsys.readouterr().out
            plt.close("all")
        elif language == "text":
            assert words(printed) == pytest.approx(words(body), abs=0.01)
        else:  # these install the package and start these very tests, so .ci/run runs them
            assert (page.name, language) == ("README.md", "sh")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


PUBLIC = [getattr(module, name) for module in (skppmem, datasets, plot) for name in module.__all__]


def documented(owner, section):
    """Return the entries of a section of a docstring, each with its line of types."""
    body = re.search(
        rf"^{section}\n-+\n(.*?)(?=^[^\n]+\n-+\n|\Z)", inspect.getdoc(owner), re.M | re.S
    )
    lines = re.findall(r"^(\w[\w, ]*?)(?: : (.*))?$", body[1] if body else "", re.M)
    return {name: types for names, types in lines for name in names.split(", ")}


@pytest.mark.parametrize("owner", [x for x in PUBLIC if hasattr(x, "fit") or inspect.isfunction(x)])
def test_a_docstring_has_exactly_the_real_parameters(owner):
    assert documented(owner, "Parameters").keys() == inspect.signature(owner).parameters.keys()


@pytest.mark.parametrize("kind", [each for each in PUBLIC if hasattr(each, "fit")])
def test_a_docstring_has_the_real_defaults(kind):
    for name, types in documented(kind, "Parameters").items():
        assert ast.literal_eval(types.partition("default=")[2]) == getattr(kind(), name), name


def test_the_docstrings_have_every_fitted_attribute():
    X, y = three_groups(60)
    (project, cluster), whole = method("auto").fit(X), one_call().fit(X)
    parts = (cluster.mixture_, whole.transformer_, whole.encoder_)
    others = skppmem.MixtureClassifier().fit(X, y), skppmem.LatentClassModel(3).fit(X)
    for fit in (project, cluster, whole, *parts, *others):
        names = {name for name in vars(fit) if name.endswith("_") and not name.startswith("_")}
        assert names <= documented(type(fit), "Attributes").keys()


def test_the_overview_names_the_whole_api():
    overview = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in skppmem.__all__ if f"`{name}`" not in overview] == []
