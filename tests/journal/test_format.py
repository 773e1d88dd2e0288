"""What a journal holds, and that a stored one stays readable."""

import pickle
import shutil
from collections import OrderedDict
from functools import reduce

import numpy as np
import pytest

import hierbb as hb
from tests.journal.kit import FIXTURE, START, pipeline, reseal, rows, work
from tests.journal.sample import KEPT, sample
from tests.support import Witness


def test_each_record_is_synced_before_the_next_stage_starts(tmp_path, monkeypatch):
    journal, witness, synced = tmp_path / "run.jsonl", Witness(), set()
    monkeypatch.setattr("os.fsync", lambda _: synced.add((len(witness.log), len(rows(journal)))))
    hb.minimize(pipeline(witness), START, budget=10, journal=journal)
    assert synced == {(k, k + 1) for k in range(5)}


def test_the_version_1_file_has_every_kind_of_record_and_value():
    text, records = FIXTURE.read_bytes(), rows(FIXTURE)[1:]
    assert {record["kind"] for record in records} == {"known", "asked", "result"}
    assert set().union(*records) >= {"first", "epoch", "closed", "error", "handed", "problem"}
    for tag in ("float", "tuple", "dict", "path", "array", "scalar"):
        assert f'{{"${tag}":'.encode() in text
    assert b"\r" not in text


def test_the_version_1_file_loads_whole():
    result = hb.load(FIXTURE)
    assert (result.x, result.fun, result.cost) == ({"span": 2.5, "ribs": 3.0}, 7.5, 11.0)
    assert result.calls == {"mesh": 3, "stress": 3, "lift": 1}
    assert result.constraints == {"load[0]": 1.5, "load[1]": -np.inf}
    outcomes = [e.outcome for e in result.history]
    assert outcomes == ["complete", "failed", "complete", "interrupted"]
    assert result.history[1].error == "RuntimeError: diverged"


def test_the_version_1_file_resumes_with_its_open_task(tmp_path):
    journal = shutil.copy(FIXTURE, tmp_path / "run.jsonl")
    with hb.Run(sample(2.0), {"span": 1.0}, journal=journal) as run:
        (task,) = run.pending
        assert (task.stage, repr(task.inputs)) == ("stress", repr({"mesh": KEPT}))
    result = hb.minimize(sample(2.0), {"span": 1.0}, budget=100, journal=journal)
    assert result.history[:3] == hb.load(FIXTURE).history[:3]
    assert result.fun > 7.5
    assert journal.read_bytes().startswith(FIXTURE.read_bytes())


def test_handed_values_come_back_the_same_without_pickle(tmp_path, monkeypatch):
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    journal = tmp_path / "run.jsonl"
    with hb.Run(sample(), {"span": 1.0}, journal=journal) as run:
        work(run, 1)
    with hb.Run(sample(), {"span": 1.0}, journal=journal) as run:
        assert repr(run.ask().inputs["mesh"]) == repr(KEPT)
    assert len(rows(journal)) == 4


def test_an_array_of_objects_is_refused(tmp_path):
    edited = rows(FIXTURE)
    edited[1]["handed"] = {"$array": {"dtype": "|O", "shape": [1], "data": "AAAAAAAAAAA="}}
    reseal(tmp_path / "run.jsonl", edited)
    with pytest.raises(ValueError, match=r"line 2 is damaged.*not plain data"):
        hb.load(tmp_path / "run.jsonl")


UNKEPT = {
    "object": object(),
    "objects": np.array([{}]),
    "subclass": OrderedDict(a=1),
    "long": 10**5000,
    "deep": reduce(lambda inner, _: [inner], range(150), []),
}


@pytest.mark.parametrize("kind", UNKEPT)
def test_a_value_that_cannot_be_kept_is_made_again_and_charged(tmp_path, kind):
    witness = Witness()
    problem = pipeline(witness, lambda x: {"value": UNKEPT[kind]})
    settings = {"budget": 11, "journal": tmp_path / "run.jsonl"}
    with hb.Run(problem, START, **settings) as run:
        work(run, 1)
    result = hb.minimize(problem, START, **settings)
    assert witness.stages(START) == ["mesh", "mesh", "flow", "heat", "price"]
    assert (result.cost, result.success) == (11, True)
    assert hb.minimize(problem, START, **settings).history == result.history
