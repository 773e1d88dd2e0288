"""A driver that gets real signals."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import hierbb as hb
from hierbb.running.driving import postponed
from tests.execution.workers.rig import PATIENCE, X0, alive, offspring, until


@pytest.mark.parametrize("send", [os.killpg, os.kill], ids=["the group", "the driver"])
def test_ctrl_c_leaves_no_process_and_stores_no_failure(rig, send):
    with rig.driver("subprocess.run(['sleep', '600'], check=True)", "workers=2") as driver:
        family = offspring(driver.pid)
        send(driver.pid, signal.SIGINT)
        out, err = driver.communicate(timeout=PATIENCE)  # the pipes close with the last process
    assert (driver.returncode, err) == (0, "")
    assert until(lambda: not any(map(alive, family)))
    stored = hb.load(rig.journal)
    assert float(out) == stored.cost == rig.paid - 2 * 4
    assert not any(e.error for e in stored.history)


def test_a_killed_driver_leaves_no_worker_and_resumes_with_another_number(rig):
    # Through PyDLL the call keeps the interpreter's lock, as much compiled code does.
    with rig.driver("ctypes.PyDLL(None).sleep(600)", "workers=2") as driver:
        family = offspring(driver.pid)
        driver.kill()
        assert until(lambda: not any(map(alive, family)))
    with ThreadPoolExecutor(3) as threads:
        result = hb.minimize(rig.problem(), X0, budget=60, journal=rig.journal, executor=threads)
    rig.check_resumed(result, 60)
    assert set(rig.counts("ended").values()) == {1}


@pytest.mark.parametrize(("signals", "finished"), [(1, True), (2, False)])
def test_only_the_first_signal_is_put_off(signals, finished):
    done, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), postponed():
            for _ in range(signals):
                signal.raise_signal(signal.SIGINT)
            done.append(True)
    finally:
        restored = signal.signal(signal.SIGINT, before)
    assert bool(done) == finished
    assert restored is signal.default_int_handler
