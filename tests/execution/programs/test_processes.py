import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from hierbb.execution.programs import check_program, run_command
from hierbb.execution.programs import supervise as supervising
from hierbb.problem.command import Command

X = np.array([0.1 + 0.2, 3.0])
#: A child, a child in a session of its own, and an orphan in one, which all ignore SIGTERM.
FAMILY = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
read, write = os.pipe()
for kind in range(3):
    if not os.fork():
        if kind: os.setsid()
        if kind == 2 and os.fork(): os._exit(0)
        os.write(write, b"%15d " % os.getpid())
        time.sleep(30)
        os._exit(0)
print("pids =", os.getpid(), *[int(os.read(read, 16)) for _ in range(3)])
print("c = 1")
time.sleep(30)
"""


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "poïnt 1").mkdir()
    return path


@pytest.fixture
def run(tmp_path, folder):
    def run(argv, outputs=None, x=X, inputs=None, watch=lambda entries: False, **options):
        argv = ["sh", "-c", argv] if isinstance(argv, str) else argv
        stage = Command(argv, outputs, here=tmp_path, **options)
        return pickle.loads(pickle.dumps(run_command(stage, x, inputs or {}, folder, watch)))

    return run


def gone(pids):
    def alive(pid):
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 5
    while any(map(alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.01)
    return not any(map(alive, pids))


@pytest.mark.parametrize("argv", [["./bb.exe"], ["bb.exe"], ["sh", "bb.exe"]])
def test_the_nomad_convention(run, tmp_path, argv):
    (tmp_path / "bb.exe").write_text('#!/bin/sh\ncat "$1"')
    (tmp_path / "bb.exe").chmod(0o755)
    reply = run(argv, ["f", "c"], objective="f")
    assert (reply.error, reply.returned) == (None, {"f": 0.1 + 0.2, "c": 3})
    assert reply.printed == "0.30000000000000004 3"
    assert reply.argv[-1].endswith(".point.txt")


def test_values_stay_plain_text(run):
    x = {"kind": "$(echo no); {n} é", "n": 3}
    argv = ["printf", "%s|", "{kind}", "{n}", "{mesh.sizes}"]
    reply = run(argv, x=x, inputs={"mesh": {"sizes": np.array([1.5, 2])}})
    assert reply.printed == "$(echo no); {n} é|3|1.5 2|"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_templates_keep_their_encoding(run, tmp_path, folder, encoding):
    (tmp_path / "in.tpl").write_bytes("é\r\nf = {x[1]}\r\n".encode(encoding))
    reply = run(["cp", "in", "out"], objective="f", templates={"in": "in.tpl"}, result="out")
    assert reply.returned == {"f": 3}
    assert (folder / "in").read_bytes() == "é\r\nf = 3.0\r\n".encode(encoding)


def test_a_stale_result_is_not_read(run, folder):
    (folder / "out").write_text("f = 1\n")
    reply = run("true", objective="f", result="out")
    assert reply.returned == {}
    assert isinstance(reply.error, supervising.ProgramError)
    assert "'out', which was not written" in str(reply.error)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo diverged >&2; exit 3", "exit code 3.*diverged"),
        ("kill -9 $$", "SIGKILL"),
        ("echo ERROR 13", "reported 'ERROR 13'"),
        ("echo f = 1e+20", "'f' is marked as not computed"),
        ("echo f = oops", "expected a number.*oops"),
    ],
)
def test_failures_keep_what_was_read(run, script, message):
    reply = run(f"echo c = -1; {script}", objective="f", constraints=["c"], missing=1e20)
    assert reply.returned == {"c": -1}
    with pytest.raises(supervising.ProgramError, match=message):
        raise reply.error


@pytest.mark.parametrize("lines", [50, 200_000])
def test_a_failure_quotes_an_early_cause_and_the_last_lines(run, lines):
    script = f"echo banner; echo 'Fatal: singular matrix'; seq {lines}; printf 'a\\033b'; exit 1"
    message = str(run(script, objective="f").error).split("\n")
    assert message[:4] == [
        "the program ended with exit code 1",
        "  stdout:",
        "    Fatal: singular matrix",
        "    ...",
    ]
    assert message[-2:] == [f"    {lines}", "    a\\x1bb"]
    assert len(message) < 15


def test_markers_after_a_violated_gate_are_an_interruption(run):
    gate = {"c": {"relaxable": False}}
    reply = run("echo 1e+20 2", ["f", "c"], objective="f", constraints=gate, missing=1e20)
    assert (reply.error, reply.closed, reply.returned) == (None, True, {"c": 2})


def test_programs_that_cannot_start(run, tmp_path):
    (tmp_path / "plain").write_text("echo")
    (tmp_path / "crlf").write_bytes(b"#!/bin/sh\r\necho")
    (tmp_path / "crlf").chmod(0o755)
    assert isinstance(run(["./plain"]).error, PermissionError)
    for argv in (["./absent"], ["./crlf"], ["{python}", "absent.py"]):
        assert isinstance(run(argv).error, FileNotFoundError)
    with pytest.raises(FileNotFoundError, match="stage 'sim'"):
        check_program(Command(["{here}/absent"], name="sim", here=tmp_path))
    check_program(Command(["{folder}/built-later"]))
    assert "{here}/plain" in str(run(["cat", "plain"]).error)


def test_a_hopeless_stream_is_killed_with_its_tree(run):
    reply = run([sys.executable, "-c", FAMILY], stream=True, watch=lambda seen: "c" in seen)
    assert (reply.closed, reply.error) == (True, None)
    assert reply.seconds < 10
    assert len(reply.returned["pids"]) == 4
    assert gone(reply.returned["pids"])


def test_an_iteration_log_is_not_streamed_unasked(run):
    reply = run("echo c = 1; sleep 0.25; echo c = -1", constraints=["c"], watch=bool)
    assert (reply.closed, reply.returned) == (False, {"c": -1})


def test_half_a_line_is_not_streamed(run):
    reply = run("printf 'c = 5'; sleep 0.1; printf e-9", stream=True, watch=bool)
    assert (reply.closed, reply.returned) == (False, {"c": 5e-9})


def test_a_time_out_in_a_thread(run):
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(run, "sleep 30 & echo pids = $$ $!; wait", timeout=0.3).result()
    assert isinstance(reply.error, TimeoutError)
    assert gone(reply.returned["pids"])


def test_ctrl_c_kills_and_propagates(run):
    seen = {}

    def watch(entries):
        seen.update(entries)
        if seen:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("sleep 30 & echo pids = $$ $!; wait", stream=True, watch=watch)
    assert gone(seen["pids"])


def test_noise_and_a_background_child_do_not_block(run):
    reply = run("head -c 2000000 /dev/zero >&2; sleep 30 & echo pid = $!")
    assert reply.error is None
    assert reply.seconds < 10
    assert gone([reply.returned["pid"]])


def test_endless_output_is_cut_off(run, monkeypatch):
    monkeypatch.setattr(supervising, "TEXT_LIMIT", 2**20)
    assert "limit of 1 MiB" in str(run("yes").error)


@pytest.mark.parametrize("leave", ["pass", "os.setsid()"], ids=["in the group", "in its own"])
def test_the_program_dies_with_its_caller(folder, leave):
    caller = """
import os, pathlib, sys
from hierbb.problem.command import Command
from hierbb.execution.programs import run_command
def watch(entries):
    if entries:
        print(*map(int, entries["pids"]), flush=True)
        os.kill(os.getpid(), 9)
start = f"import os, sys; {sys.argv[2]}; os.execvp('sh', ['sh', '-c', sys.argv[1]])"
stage = Command(["{python}", "-c", start, "sleep 30 & echo pids = $$ $!; wait"], stream=True)
run_command(stage, [1.0], {}, pathlib.Path(sys.argv[1]), watch)
"""
    argv = [sys.executable, "-c", caller, folder, leave]
    done = subprocess.run(argv, capture_output=True, timeout=30)
    assert done.returncode == -9
    assert gone(done.stdout.split())
