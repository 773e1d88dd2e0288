import os
import re
import signal
import subprocess
import sys
import time

import pytest

import hierbb as hb
from hierbb.cli import main


def test_a_run_is_journaled_beside_the_file_and_resumes(project):
    assert project("run") == 0
    first, calls = project.out, project.calls()
    assert project("run") == 0
    assert (project.out, project.calls()) == (first, calls)
    assert "resuming" in project.err
    project("run", "--budget", 200)
    assert len(set(project.calls())) == len(project.calls()) > len(calls)
    assert 120 < hb.load(project.folder / "beam.jsonl").cost <= 200


def test_paths_in_flags_are_relative_to_the_working_directory(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project("run", "--journal", "mine.jsonl", "--csv", "points.csv")
    best = hb.load("mine.jsonl").fun
    assert project("run", "--no-journal", "--known", "points.csv", "--budget", 0) == 0
    assert f"{best:.6g}" in project.out
    assert not (project.folder / "beam.jsonl").exists()


def test_an_export_never_overwrites_the_journal(project):
    assert project("run", "--csv", project.folder / "beam.jsonl") == 2
    assert "overwrite" in project.err


def test_an_infeasible_run_exits_with_1(project):
    project.edit("cost = 1\n", "cost = 1\nupper = -10\n")
    assert project("run") == project("show") == project("check") == 1
    assert "violated: fit" in project.out


def test_a_chain_that_always_fails_exits_with_2_and_says_why(project):
    project.edit("model:fit", "model:crash")
    for command in ("run", "show", "check"):
        assert project(command) == 2
        assert "diverged \\x1b[2J" in project.out


def test_show_counts_rejections_and_the_saving_without_the_users_code(project):
    project("run", "--at", "a=0", "--at", "b=0")  # infeasible, so at least the start is rejected
    (project.folder / "model.py").unlink()
    calls = hb.load(project.folder / "beam.jsonl").calls
    rejected = calls["fit"] - calls["mass"]
    assert project("show") == 0
    assert re.search(rf"\nfit +{calls['fit']} +{calls['fit']} +\d+% +{rejected} +0\n", project.out)
    assert f"about {9 * rejected} by interruption" in project.out


def test_check_shows_each_stage_and_leaves_no_journal(project):
    (project.folder / "sim.sh").write_text('#!/bin/sh\necho "Solver 1.0"\necho "gap = -$1"\n')
    (project.folder / "sim.sh").chmod(0o755)
    stage = 'name = "sim"\ncommand = ["./sim.sh", "{a}"]\nconstraints = ["gap"]'
    project.edit("cost = 9", f"cost = 9\n[[stages]]\n{stage}")
    assert project("check", "--at", "a=0.25") == 0, project.out + project.err
    for fact in ("stage fit", "1.0625", "sim.sh' 0.25", "Solver 1.0", "gap = -0.25", "time"):
        assert fact in project.out
    assert len(project.calls()) == 1
    assert not list(project.folder.glob("*.jsonl"))


def test_check_refuses_a_bad_setting_before_any_stage_runs(project):
    project.edit('"int"', '"itn"')
    assert project("check") == 2
    assert project.out == ""


def test_compare_takes_a_problem_file(project):
    assert project("compare", "--starts", 2, "--strategies", "int,eb") == 0
    assert "2 uniform starts, budget 120" in project.out


def test_the_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert re.match(r"hierbb \d", capsys.readouterr().out)


def start(project, *flags):
    argv = [sys.executable, "-m", "hierbb", "run", project.file, *flags]
    return subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_workers_find_the_module_beside_the_file(project):
    with start(project, "--workers", "2", "--budget", "40") as process:
        _, err = process.communicate(timeout=60)
    assert process.returncode == 0, err


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_prints_the_best_so_far_and_the_run_resumes(project, number):
    (project.folder / "hold").touch()
    with start(project) as process:
        try:
            deadline = time.monotonic() + 60
            while not (project.folder / "held").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.01)
            process.send_signal(number)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert "objective" in out
    assert "to resume" in err
    (project.folder / "hold").unlink()
    assert project("run") == 0
    points = [line.partition(" ")[2] for line in project.calls()]
    assert len(points) - len(set(points)) == 1  # Only the call that was cut short.


def test_at_changes_the_start_of_a_run(project):
    assert project("run", "--at", "a=0.25", "--budget", 10) == 0
    assert project.calls()[0].endswith("{'a': 0.25, 'b': 1.0}")
    assert project("run", "--at", "aa=1") == 2
    assert "did you mean 'a'" in project.err


def test_check_accepts_a_keep_that_a_run_accepts(project):
    project.edit("budget = 120", 'keep = "all"')
    project.edit('type = "constraint"\nfunction = "model:fit"', 'command = ["true"]')
    assert project("check") == 0, project.err
    assert not list(project.folder.glob("beam.jsonl*"))
