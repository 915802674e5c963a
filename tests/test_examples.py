"""The example scripts run, and print and draw what they should."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "docs" / "examples"

# What each example prints, and the picture that it saves.
EXAMPLES = {
    "quickstart": (r"^3 clusters.*basket.*ARI.*: (0\.9|1)", ["quickstart.png"]),
    "embeddings": (r"LLE: ARI (0\.[7-9]|1).*t-SNE: ARI (0\.[7-9]|1)", ["embeddings.png"]),
    "dask_cluster": (r"8 clusters, ARI (0\.9[7-9]|1)", []),
    "latent_profiles": (r"sabic +entropy +BLRT p.*BIC chooses 3 profiles", []),
    "single_cells": (r"skppmem: .*ARI 0\.[3-9].*Leiden: .*ARI 0\.[2-9]", ["single_cells.png"]),
    "topics": (r"\A(?!.*all rows).*text has any of.*Such as: ", []),
    "in_bertopic": (r"HDBSCAN: .*ARI.*the one call: [^\n]*ARI 0\.[5-9].*modes: .*noise: ", []),
    "after_umap": (r"ARI 0\.[7-9]", ["after_umap.png"]),
}
MARKS = {
    **dict.fromkeys(["single_cells", "in_bertopic", "after_umap"], pytest.mark.integration),
    **dict.fromkeys(["dask_cluster", "latent_profiles", "embeddings", "topics"], pytest.mark.slow),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=MARKS.get(path.stem, ()))
        for path in sorted(FOLDER.glob("*.py"))
    ],
)
def test_an_example_runs(name, tmp_path, monkeypatch, request):
    command = [sys.executable, FOLDER / f"{name}.py"]
    if name in ("topics", "in_bertopic"):
        texts = request.getfixturevalue("shared").path / "suite" / "text"
        command += [texts / "news.txt", texts / "news.npz"]
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    print(printed := subprocess.check_output(command, cwd=tmp_path, text=True))
    pattern, pictures = EXAMPLES[name]
    assert re.search(pattern, printed, re.S)
    assert [path.name for path in tmp_path.glob("*.png")] == pictures
