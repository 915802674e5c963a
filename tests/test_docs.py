"""The manual runs, prints what it shows, and names the whole API."""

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


REFERENCE = (ROOT / "docs" / "api.md").read_text("utf-8").replace('"', "'")
SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", REFERENCE, re.M | re.S))
COMMON = SECTIONS["Common to the estimators"]
PUBLIC = [getattr(module, name) for module in (skppmem, datasets, plot) for name in module.__all__]
ESTIMATORS = [each for each in PUBLIC if hasattr(each, "fit")]


def call_of(function):
    """Write a function's signature as the reference does: without self and annotations."""
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{function.__name__}{inspect.Signature(bare)}"


@pytest.mark.parametrize("kind", ESTIMATORS, ids=lambda kind: kind.__name__)
def test_the_reference_has_exactly_the_real_parameters_and_defaults(kind):
    tables = re.findall(r"^\| parameter .*?\n\n", COMMON + SECTIONS[kind.__name__], re.M | re.S)
    cells = " ".join(line.split("|")[1] for line in "".join(tables).splitlines() if line)
    real = {name: repr(p.default) for name, p in inspect.signature(kind).parameters.items()}
    assert dict(re.findall(r"`(\w+)=(.*?)`", cells)) == real


@pytest.mark.parametrize("kind", ESTIMATORS, ids=lambda kind: kind.__name__)
def test_the_reference_has_the_real_signature_of_every_method(kind):
    for name, member in inspect.getmembers(kind, inspect.isroutine):
        if not name.startswith("_") and member.__module__.startswith("skppmem"):
            assert f"`{call_of(member)}`" in COMMON + SECTIONS[kind.__name__]


@pytest.mark.parametrize("function", list(filter(inspect.isfunction, PUBLIC)))
def test_the_reference_has_the_real_signature_of_every_function(function):
    assert f"{call_of(function)}`" in REFERENCE


def test_the_reference_has_every_fitted_attribute():
    X = three_groups(60)[0]
    (project, cluster), whole = method("auto").fit(X), one_call().fit(X)
    for estimator in (project, cluster, cluster.mixture_, whole, whole.transformer_):
        for name in vars(estimator):
            if name.endswith("_") and not name.startswith("_"):
                assert f"`{name}`" in COMMON + SECTIONS[type(estimator).__name__]
