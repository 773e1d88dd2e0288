"""`hierbb show --json` and `--follow`, also while the run goes on in another process."""

import json
import subprocess
import sys
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hierbb as hb
from hierbb.journal.activity import path_beside, read_activity
from tests.execution.workers.rig import until


def shown(project):
    project("show", "--json")
    return json.loads(project.out, parse_constant=pytest.fail)


@contextmanager
def held_run(project):
    (project.folder / "hold").touch()
    argv = [sys.executable, "-m", "hierbb", "run", project.file]
    with subprocess.Popen(argv, stdout=subprocess.DEVNULL) as process:
        try:
            until((project.folder / "held").exists)
            yield process
        finally:
            (project.folder / "hold").unlink(missing_ok=True)


def test_the_object_has_the_results_fields_and_why_the_run_ended(project):
    project("run")
    result, report = hb.load(project.folder / "beam.jsonl"), shown(project)
    for name in ("x", "fun", "cost", "constraints", "feasible", "success", "calls", "costs"):
        assert report[name] == getattr(result, name)
    assert (report["status"], report["budget"], report["running"]) == ("budget", 120, [])


def test_a_time_limit_has_its_own_status_and_says_how_to_resume(project):
    (project.folder / "hold").touch()
    assert project("run", "--time-limit", "0:02") == 0
    assert "to resume, run the same command again" in project.err
    assert shown(project)["status"] == "time_limit"


def test_a_live_run_shows_its_stage_and_a_killed_one_is_told_from_it(project):
    with held_run(project) as process:
        live = shown(project)
        process.kill()
    assert live["status"] == "running" and live["success"]
    assert [item["stage"] for item in live["running"]] == ["mass"]
    dead = shown(project)
    assert (dead["status"], dead["running"]) == ("interrupted", [])
    assert "killed" in dead["message"]


def test_following_shows_the_run_until_it_ends_and_leaves_it_as_it_would_be(project):
    argv = [sys.executable, "-m", "hierbb", "show", project.file, "--follow"]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            with held_run(project):
                lines = []
                while not (lines and lines[-1].startswith("mass ")):
                    lines.append(watcher.stdout.readline())
                    assert lines[-1]
            rest = watcher.communicate(timeout=60)[0]
        finally:
            watcher.kill()
    assert any(line.startswith("cost") and "of 120" in line for line in lines)
    assert "The budget does not cover another chain" in rest and watcher.returncode == 0
    project("run", "--journal", project.folder / "alone.jsonl")
    assert len({(project.folder / f"{name}.jsonl").read_bytes() for name in ("beam", "alone")}) == 1


def test_a_status_file_of_other_times_is_not_believed(project):
    project("run")
    status = path_beside(project.folder / "beam.jsonl")
    old = status.read_bytes()
    project("run", "--budget", "200")
    status.write_bytes(old)
    assert (shown(project)["status"], shown(project)["budget"]) == ("stored", None)


@given(st.integers(0, 250), st.binary(max_size=3))
def test_a_damaged_status_file_counts_as_none(tmp_path_factory, place, patch):
    journal = tmp_path_factory.getbasetemp() / "status.jsonl"
    hb.minimize(hb.Problem([(0, 1)], [hb.Objective(sum)]), budget=1, journal=journal)
    whole, data = read_activity(journal), path_beside(journal).read_bytes()
    path_beside(journal).write_bytes(data[:place] + patch + data[place + 1 :])
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr("hierbb.journal.activity.time.sleep", int)
        assert read_activity(journal) in (None, whole)
    assert whole.status is hb.Status.BUDGET


def test_failures_are_grouped_by_their_cause(project):
    (project.folder / "model.py").write_text(
        "def fit(x):\n    return -1\n"
        "def mass(x):\n    raise (KeyError if x['a'] < 1 else OSError)(f'at {x[\"a\"]}')\n"
    )
    project("run")
    failures = shown(project)["failures"]
    assert sorted(cause["error"].split(":")[0] for cause in failures) == ["KeyError", "OSError"]
    assert sum(cause["count"] for cause in failures) == 12


def test_the_page_cannot_replace_the_journal(project):
    project("run")
    assert project("show", "--html", project.folder / "beam.jsonl") == 2
    assert shown(project)["cost"] > 0
