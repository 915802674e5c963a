"""Programs from the manuals of earlier releases keep working. Never edit them."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

# What each program printed when it was released, at the least.
PRINTED = {
    "guide_0_2_0": "3 clusters of 178 samples",
    "guide_0_3_0": "3 clusters of 600 samples",
    "data_0_2_0": "2 clusters; jittered columns: 0 1 2",
    "data_0_3_0": "2 clusters; jittered columns: 0 1 2",
}


@pytest.mark.parametrize("name", PRINTED)
def test_a_released_program_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parent / "released" / f"{name}.txt"))
    plt.close("all")
    assert PRINTED[name] in capsys.readouterr().out
