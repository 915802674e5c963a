"""Programs from the manuals of earlier releases keep working. Never edit them."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.support import slow

FOLDER = Path(__file__).parent / "released"

# What each program printed when it was released, at the least.
PRINTED = {
    "guide_0_2_0": "3 clusters of 178 samples",
    "guide_0_3_0": "3 clusters of 600 samples",
    "data_0_2_0": "2 clusters; jittered columns: 0 1 2",
    "data_0_3_0": "2 clusters; jittered columns: 0 1 2",
    "readme_0_4_0": "3 clusters of 600 samples",
    "guide_0_4_0": "basket > 90 and visits <= 10 0.98 0.99",
    "data_0_4_0": "2 clusters; jittered columns: 0 1 2",
    "steering_0_4_0": "3 True",
    "from_r_0_4_0": "1 2 3 4 5 6 7",
    "certainty_0_4_0": "3 stable clusters\n3 components are enough",
    "large_data_0_4_0": "8 clusters, in 5 partitions of labels",
    "tuning_0_4_0": "{'project__n_components': 3}",
}
SLOW = [f"{page}_0_4_0" for page in ("readme", "data", "certainty", "large_data", "tuning")]


@pytest.mark.parametrize("name", [slow(name) if name in SLOW else name for name in PRINTED])
def test_a_released_program_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FOLDER / f"{name}.txt"))
    plt.close("all")
    assert PRINTED[name] in capsys.readouterr().out


def test_the_released_program_that_marks_untypical_rows_marks_a_fiftieth():
    labels = runpy.run_path(str(FOLDER / "from_k_means_0_4_0.txt"))["labels"]
    assert (labels == -1).sum() == 12 and set(labels) == {-1, 0, 1, 2}
