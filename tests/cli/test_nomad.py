"""`hierbb run` and `check` on a parameter file of NOMAD, with real programs."""

import json

import numpy as np
import pytest

import hierbb as hb
from hierbb.cli import main

#: It has no #! line, reads a file beside it, and prints more after its line.
BLACKBOX = """\
awk -v c="$(cat centre)" '{ print ($1 - c)^2 + $2^2, 1 - $1 - $2, "7.50"; print 0, 0, 0 }' "$1"
"""
PARAMETERS = """\
dimension 2\r
BB_EXE bb.sh\r
bb_output_type obj PB Nothing\r
BB_INPUT_TYPE (R I)\r
X0 (2 2)\r
LOWER_BOUND * -3\r
UPPER_BOUND * 3\r
MAX_BB_EVAL 30\r
HISTORY_FILE history.txt\r
SOLUTION_FILE sol.txt\r
DISPLAY_DEGREE 2\r
nm_search no\r
"""


class Folder:
    def __init__(self, path, capsys):
        self.path, self._capsys = path, capsys
        path.mkdir()
        (path / "centre").write_text("1.5")
        (path / "param.txt").write_bytes(PARAMETERS.encode())
        self.program(BLACKBOX)

    def program(self, text, name="bb.sh"):
        (self.path / name).write_text(text)
        (self.path / name).chmod(0o755)

    def edit(self, old, new):
        text = (self.path / "param.txt").read_text()
        assert old in text
        (self.path / "param.txt").write_text(text.replace(old, new))

    def __call__(self, command, *flags, file="param.txt"):
        code = main([command, str(self.path / file), *map(str, flags)])
        self.out, self.err = self._capsys.readouterr()
        return code

    def rows(self, name):
        return [line.split() for line in (self.path / name).read_text().splitlines()]

    def result(self):
        return hb.load(self.path / "param.jsonl")


@pytest.fixture
def folder(tmp_path, capsys):
    return Folder(tmp_path / "my {x0} $(model)", capsys)


def test_it_runs_unchanged_and_writes_nomads_files(folder):
    assert folder("run") == 0
    assert folder.err == "hierbb: these parameters are ignored: DISPLAY_DEGREE, NM_SEARCH\n"
    result, history = folder.result(), folder.rows("history.0.txt")
    assert result.cost == len(history) == 30 and result.fun < 1e-4
    assert history[0] == ["2", "2", "4.25", "-3", "7.50"]
    assert [[float(a), int(b)] for a, b, *_ in history] == [[*e.x.values()] for e in result.history]
    ((a, b, f, _, extra),) = folder.rows("sol.0.txt")
    assert (float(a), b, float(f), extra) == (result.x["x0"], "0", result.fun, "7.50")
    assert folder("show", "--json") == 0 and json.loads(folder.out)["fun"] == result.fun


def test_the_files_are_whole_after_resuming_and_current_while_it_runs(folder):
    folder("run", "--budget", 4)
    first = folder.rows("history.0.txt")
    (folder.path / "history.0.txt").unlink()
    folder.program(f"cat history.0.txt sol.0.txt 2>/dev/null | wc -l >> seen\n{BLACKBOX}")
    with pytest.warns(UserWarning, match="bb.sh of stage 'blackbox' has changed"):
        folder("run", "--budget", 7)
    assert folder.rows("history.0.txt")[:4] == first
    assert folder.rows("seen")[1:] == [["6"], ["7"]]


def test_another_seed_is_another_run(folder):
    folder("run", "--budget", 3)
    folder("run", "--budget", 2, "--seed", 5)
    assert [len(folder.rows(f"history.{seed}.txt")) for seed in (0, 5)] == [3, 2]


def test_a_refused_run_leaves_the_old_files(folder):
    (folder.path / "history.0.txt").write_text("1 2 3\n")
    assert folder("run", "--strategy", "best") == 2
    assert folder.rows("history.0.txt") == [["1", "2", "3"]]


def test_a_failure_counts_unless_the_blackbox_says_that_it_does_not(folder):
    folder.edit("obj PB Nothing", "CNT_EVAL OBJ")
    folder.edit("X0 (2 2)", "X0 (0 0)\nX0 (0 1)\nX0 (0 2)\nX0 (0 3)\nX0 (0 -1)")
    folder.program(
        'read a b < "$1"\ncase $b in 0) echo 0 Inf; exit 1;; 1) exit 1;; 2) echo 1 1e20;;\n'
        "3) echo banner; echo 1 0;; *) printf '2\\t1.5D+00';; esac"
    )
    assert folder("run", "--budget", 4) == 0
    outcomes = [(e.cost, e.fun) for e in folder.result().history]
    assert outcomes == [(0, None), (1, None), (1, None), (1, None), (1, 1.5)]


def test_a_wrong_number_of_outputs_stops_the_run_early(folder):
    folder.edit(" Nothing", "")
    assert folder("run") == 2
    assert "expected a line of 2 values at the top, but found 3" in folder.out
    assert folder.result().cost < 5


def test_without_redirection_the_values_come_from_a_file(folder):
    folder.edit("nm_search no", "BB_REDIRECTION false\nSURROGATE_EXE '$sh bb.sh'")
    folder.program(f'echo 9 9 9\n{BLACKBOX.strip()} > "$1.output"')
    assert folder("run", "--budget", 6) == 0
    assert folder.result().calls["surrogate.blackbox"] and folder.result().fun < 1


@pytest.mark.parametrize("types", ["OBJ OBJ -", "OBJ OBJ OBJ"])
def test_several_objectives_give_a_front(folder, types):
    folder.edit("obj PB Nothing", types)
    folder.program("awk '{ print $1^2 + $2, ($1 - 2)^2, -$2 }' \"$1\"")
    assert folder("run") == 0
    assert "Undominated points" in folder.out
    m = types.count("OBJ")
    front, every = (
        np.array(folder.rows(n), float)[:, 2 : 2 + m] for n in ("sol.0.txt", "history.0.txt")
    )
    assert len(front) > 2 and front[:, 1].max() > 0
    assert not any(((every <= f).all(axis=1) & (every < f).any(axis=1)).any() for f in front)


@pytest.mark.parametrize("target", ["same.toml", "../elsewhere.toml"])
def test_check_writes_a_problem_file_that_gives_the_same_run(folder, target):
    assert folder("check", "--toml", folder.path / target) == 0
    assert 'x1 = {type = "integer", low = -3.0, high = 3.0}' in folder.out
    assert not list(folder.path.glob("*.jsonl")) + list(folder.path.glob("history*"))
    assert folder("check", "--toml", folder.path / target) == 2  # it may have been edited since
    assert folder("run", "--budget", 9) == folder("run", "--budget", 9, file=target) == 0
    assert hb.load((folder.path / target).with_suffix(".jsonl")).history == folder.result().history


@pytest.mark.parametrize("strategy", ["auto", "eb", "pb"])
def test_a_point_that_the_blackbox_gives_up_is_paid_once_and_leads_inside(folder, strategy):
    folder.edit("obj PB Nothing", "OBJ EB PB")
    folder.program(
        """cat "$1" >> calls
        awk '{ c = $1 + $2; if (c > 0) print "1e20", c, "1e20"; else print $1^2, c, -1 }' "$1" """
    )
    assert folder("run", "--strategy", strategy, "--budget", 20) == 0
    assert folder("run", "--strategy", strategy, "--seed", 0) == 0
    assert len(set(map(tuple, folder.rows("calls")))) == len(folder.rows("calls"))
    assert all(e.step != "explore" for e in folder.result().history)


def test_running_again_says_when_it_does_nothing_and_refuses_moved_columns(folder):
    folder("run", "--budget", 2)
    assert folder("run", "--budget", 2) == 0 and "nothing new was evaluated" in folder.err
    folder.edit("obj PB", "PB obj")
    assert folder("run") == 2 and "'c1' was column 2, not 1" in folder.err


def test_a_limit_on_all_evaluations_counts_them_all(folder):
    folder.edit("obj PB Nothing", "OBJ CNT_EVAL\nMAX_EVAL 4")
    folder.program("echo 1 0")
    assert folder("run") == 0 and len(folder.rows("history.0.txt")) == 4
