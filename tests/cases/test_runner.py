import subprocess
import sys

import pytest

from cases import runner
from cases.benchmarks.formulas import meter

NAMES = sorted(file.parent.name for file in runner.ROOT.rglob("study.py"))


def test_without_a_name_every_study_is_listed_once(capsys):
    runner.main([])
    lines = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines() if line]
    listed = [words[0] for words in lines[1:] if len(words) == 2]
    assert sorted(listed) == NAMES == sorted(set(NAMES))


@pytest.mark.parametrize("name", NAMES)
def test_every_study_explains_its_options(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        runner.main([name, "--help"])
    assert f"usage: python -m cases {name} [-h] [--" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["spring"], "no study 'spring'"),
        (["tcsd", "--starts", "0"], "at least 1"),
        (["tcsd", "--workers", "2"], "unrecognized arguments: --workers"),
        (["overhead", "--variables", "3", "1"], "at least 2"),
        (["overhead", "--folder", "nowhere"], "no folder nowhere"),
        (["geometry_phase", "--problems", "g06"], "invalid choice: 'g06'"),
        (["reuse", "--out", __file__], "File exists"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(words, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        runner.main(words)
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("name", ["amplifier", "grid_maintenance"])
def test_a_worked_example_also_runs_as_a_module(name):
    command = [sys.executable, "-m", f"cases.{name}", "--help"]
    assert "--gap" in subprocess.check_output(command, cwd=runner.ROOT.parent, text=True)


def test_the_meter_keeps_its_released_import():
    from cases.peers.meter import cost_to_solution

    assert cost_to_solution is meter.cost_to_solution
