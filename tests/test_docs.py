"""The manual runs, prints what it shows, and names the whole API."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skppmem
from benchmarks.common import method
from tests.support import three_groups

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)

# What each example prints, and the picture that it saves.
EXAMPLES = {
    "quickstart": (r"VVE with 3 components.*3 clusters.*ARI.*: 0\.[89]", ["quickstart.png"]),
    "embeddings": (r"LLE: ARI (0\.[7-9]|1).*t-SNE: ARI (0\.[7-9]|1)", ["embeddings.png"]),
    "dask_cluster": (r"8 clusters, ARI (0\.9[7-9]|1)", []),
}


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


@pytest.mark.parametrize(
    "script", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=lambda script: script.stem
)
def test_examples_run(script, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    printed = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    pattern, pictures = EXAMPLES[script.stem]
    assert re.search(pattern, printed, re.S), printed
    assert [path.name for path in tmp_path.glob("*.png")] == pictures


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_reference_gives_every_default_and_fitted_attribute():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8").replace('"', "'")
    project, cluster = method("auto").fit(three_groups(60)[0])
    for estimator in (project, cluster, cluster.mixture_):
        for name, parameter in inspect.signature(type(estimator)).parameters.items():
            assert f"`{name}={parameter.default!r}`" in reference
        for name in vars(estimator):
            assert not name.endswith("_") or f"`{name}`" in reference
    for name in (*skppmem.__all__, *skppmem.plot.__all__, *skppmem.datasets.__all__):
        assert name in reference
