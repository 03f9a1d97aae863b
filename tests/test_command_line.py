import re

import pytest
from matplotlib.image import imread

from fastsim.__main__ import main
from fastsim.studies import load_study
from fastsim.studies.catalog import STUDIES


@pytest.mark.parametrize("name", STUDIES)
def test_a_quick_study_leaves_a_table_and_a_picture(name, tmp_path):
    options = ["--quick", "--trials", "1", "--jobs", "1", "--out", str(tmp_path)]
    assert main(["study", name, *options]) == 0
    rows = load_study(tmp_path, name)
    assert not any(row["failure"] for row in rows)
    assert len((tmp_path / f"{name}.csv").read_text("utf-8").splitlines()) == len(rows) + 1 > 4
    assert imread(tmp_path / f"{name}.png").std() > 0.05
    assert main(["study", name, *options, "--seed", "1"]) == 1


def test_the_list_and_the_errors(capsys):
    assert main(["study", "--list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(STUDIES)
    for arguments, message in (
        (["study", "nope"], "invalid choice"),
        (["study", "trajectories"], "--out"),
    ):
        with pytest.raises(SystemExit):
            main(arguments)
        assert message in capsys.readouterr().err


def test_the_demo_recovers_its_signals(capsys):
    assert main(["demo"]) == 0
    errors = re.findall(r"default +error ([\d.]+)", capsys.readouterr().out)
    assert len(errors) == 2
    assert max(map(float, errors)) < 0.05
