"""A running stage is stopped by what happens on another worker."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import hierbb as hb
from tests.execution.workers.rig import PATIENCE, alive, until

#: The start at 0 is the better one, but ends only once the one at 1 is well into its long stage.
SCRIPT = """
if [ "$1" = 0.0 ] || [ "$1" = 0 ]; then
    while [ ! -s "$2/stuck" ]; do sleep 0.01; done
else
    trap ': > "$2/terminated"; exit' TERM
    echo "$$ - -" > "$2/stuck"
    sleep 60 & wait
fi
echo "c = -1"
"""


def command(rig):
    (rig.folder / "slow.sh").write_text(SCRIPT)
    argv = ["/bin/sh", rig.folder / "slow.sh", "{a}", rig.folder]
    return hb.Command(argv, name="slow", constraints=["c"], cost=1)


def generator(rig):
    def slow(x):
        if x["a"] == 0:
            until(lambda: rig.lines("stuck"))
        else:
            rig.note("stuck")
            try:
                for _ in range(100 * PATIENCE):
                    yield {}
                    time.sleep(0.01)
            except GeneratorExit:
                (rig.folder / "terminated").touch()
                raise
        yield {"c": -1}

    return hb.Stage(slow, constraints=["c"], cost=1)


def minimize(stage, **settings):
    problem = hb.Problem({"a": (0, 1)}, [hb.Objective(lambda x: x["a"], cost=1), stage])
    return hb.minimize(problem, [{"a": 0.0}, {"a": 1.0}], budget=4, strategy="int", **settings)


@pytest.mark.parametrize("make", [command, generator])
def test_a_stage_that_became_hopeless_is_stopped(rig, make):
    result = minimize(make(rig), workers=2)
    outcomes = {e.x["a"]: e.outcome for e in result.history}
    assert outcomes == {0: hb.Outcome.COMPLETE, 1: hb.Outcome.INTERRUPTED}
    assert result.cost == 4
    assert (rig.folder / "terminated").exists()
    assert not any(map(alive, rig.pids("stuck")))


@pytest.mark.parametrize("make", [command, generator])
def test_a_run_that_breaks_off_stops_its_stages_on_an_executor(rig, make):
    def callback(evaluation):
        raise KeyboardInterrupt

    with ThreadPoolExecutor(2) as threads, pytest.raises(hb.Interrupted) as stop:
        minimize(make(rig), executor=threads, callback=callback)
    assert (rig.folder / "terminated").exists()
    assert stop.value.result.cost == 3
    assert not any(e.error for e in stop.value.result.history)
