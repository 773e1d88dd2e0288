"""Changing the question of a journal, and keeping its results."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

import hierbb as hb
from hierbb.running.replay import stored_run
from tests.journal.kit import FIXTURE, reseal, rows
from tests.journal.questions import LOADS, Sizing, Study, assert_loads_as
from tests.journal.sample import sample

pytestmark = pytest.mark.filterwarnings("ignore:The question has changed")
BASE = Sizing()
GRID = [{"w": w, "d": 0} for w in (8, 5, 4, 3)]


@pytest.fixture(autouse=True, scope="module")
def unsynced():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.fsync", lambda descriptor: None)
        yield


@pytest.fixture
def study(tmp_path):
    """Four points have run in both scenarios, and the last is the best."""
    study = Study(tmp_path / "run.jsonl", x0=GRID, strategy="eb")
    assert study(BASE, 8).x == GRID[3]
    return study


def test_an_added_scenario_is_all_that_is_paid_and_nothing_is_feasible_before(study):
    more = evolve(BASE, loads={"storm": 4.0, **LOADS})
    waiting = study(more, 0)
    assert not waiting.feasible and {e.outcome for e in waiting.history} == {"partial"}
    assert "added scenario storm. Earlier results: 8 kept, 0 dropped." in waiting.message
    result = study(more, 4)
    assert result.feasible and result.x == GRID[2] and {call[3] for call in study.new} == {4.0}


def test_a_removed_scenario_no_longer_binds_and_comes_back_for_nothing(study):
    with pytest.warns(UserWarning, match=r"removed scenario heavy.* 4 dropped \(4 of sim@heavy"):
        result = study(evolve(BASE, loads={"light": 1.0}, limit=0.25), 0)
    assert result.x == GRID[2] and result.feasible and result.calls["sim"] == 8
    assert study(BASE, 0).constraints["stress"] == {"light": 1 / 3, "heavy": 1}


def test_the_results_of_an_edit_and_of_its_undoing_are_kept_apart(study):
    before, after = evolve(BASE, total=True), evolve(BASE, total=True, loads=LOADS | {"heavy": 2.0})
    first = study(before, 4)
    assert first.x == GRID[2] and {call[0] for call in study.new} == {"total"}
    stale = study(after, 0)
    assert not any({"stress@heavy", "total"} & e.values.keys() for e in stale.history)
    assert "(4 of sim@heavy, 4 of total)" in stale.message
    assert study(after, 8).x == GRID[3]
    undone = study(before, 0)
    assert undone.history == first.history and undone.constraints == first.constraints


def test_an_appended_stage_has_to_run_before_the_answer_is_feasible(study):
    result = study(evolve(BASE, total=True), 0)
    assert not result.feasible and "added total" in result.message


def test_a_changed_limit_and_a_renamed_formula_cost_nothing(study, recwarn):
    result = study(evolve(BASE, limit=0.7), 0)
    assert result.x == GRID[1] and "the limit of stress. Earlier results: 8" in result.message
    assert study(evolve(BASE, formula="load"), 0).constraints["load"]["heavy"] == 1
    assert not recwarn


def test_points_out_of_bounds_are_no_answer_and_come_back(study):
    narrow = study(evolve(BASE, width=(3.5, 10)), 0, x0=GRID[0])
    assert narrow.x == GRID[2] and len(narrow.history) == 3
    assert "bounds of w. Earlier results: 6 kept, 2 dropped (2 out of bounds)" in narrow.message
    assert study(evolve(BASE, width=(5, 5)), 0, x0=None).x == GRID[1]
    nothing = study(evolve(BASE, depth=(0.5, 1)), 0, x0=None)
    assert not nothing.feasible and not nothing.history
    assert study(evolve(BASE, width=(0.5, 20)), 0).x == GRID[3]


def test_a_result_from_out_of_bounds_serves_the_points_that_share_its_inputs(tmp_path):
    study, shared = Study(tmp_path / "run.jsonl"), evolve(BASE, uses=("w",))
    study(shared, 2, x0={"w": 4, "d": 0})
    result = study(evolve(shared, depth=(0.5, 1)), 0, x0={"w": 4, "d": 0.5})
    assert result.feasible and result.fun == 4.5


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"variables": [hb.Discrete([1, 2, 3])]}, {"variables": [hb.Discrete([0.5, 2, 3])]}),
        ({"variables": [(1, 3)]}, {"variables": [(1, 3)], "linear": hb.Linear([1], lower=1.5)}),
    ],
)
def test_a_catalogue_and_linear_constraints_are_bounds_too(tmp_path, before, after):
    def run(space, x0):
        problem = hb.Problem(stages=[hb.Objective(sum)], **space)
        return hb.minimize(problem, x0, budget=2, journal=tmp_path / "run", strategy="eb").fun

    assert [run(before, [[1], [2]]), run(after, [2]), run(before, [2])] == [1, 2, 1]


def test_the_search_goes_on_from_the_old_answer(tmp_path):
    study = Study(tmp_path / "run.jsonl", x0={"w": 9, "d": 1})
    old = study(BASE, 60)
    new = study(evolve(BASE, loads=LOADS | {"mild": 2.0}), 4)
    assert new.feasible and new.fun <= old.fun < 5


def test_a_point_that_failed_in_a_removed_scenario_has_not_failed(tmp_path):
    def run(loads):
        stage = hb.Constraint(lambda x, scenario: 1 / scenario - 1, name="g", scenarios=loads)
        problem = hb.Problem([(0, 1)], [hb.Objective(sum), stage])
        return hb.minimize(problem, budget=3, journal=tmp_path / "run", strategy="eb")

    assert run([1, 0]).history[0].error and run([1]).feasible


def test_a_limit_on_another_output_needs_that_stage_alone_again(tmp_path):
    def run(limits, budget):
        sim = hb.Stage(lambda x: {"a": -1, "b": -2}, name="sim", constraints=limits)
        problem = hb.Problem([(0, 1)], [sim, hb.Objective(sum)])
        result = hb.minimize(problem, budget=budget, journal=tmp_path / "run", strategy="eb")
        assert_loads_as(tmp_path / "run", result)
        return result.feasible, result.calls

    assert run(["a"], 2) == (True, {"sim": 1, "sum": 1})
    assert run(["a", "b"], 2) == (False, {"sim": 1, "sum": 1})
    assert run(["a", "b"], 3) == run(["b"], 3) == (True, {"sim": 2, "sum": 1})


def test_a_task_that_is_out_keeps_its_id_unless_its_scenario_is_edited(tmp_path):
    def opened(**loads):
        return hb.Run(
            evolve(BASE, loads=loads).problem([]), journal=tmp_path / "run", strategy="eb"
        )

    with opened(light=1.0, heavy=3.0) as run:
        light, heavy = run.ask(), run.ask()
    with opened(storm=4.0, light=1.5, heavy=3.0) as run:
        assert [task.id for task in run.pending] == [heavy.id]
        assert light.id not in (run.ask(new=True).id for _ in range(2))
        with pytest.raises(ValueError, match="is not out"):
            run.tell(light.id, light.run())
        run.tell(heavy.id, heavy.run())


def test_a_kill_at_any_line_of_a_change_loses_nothing(study):
    changed = evolve(BASE, loads={"heavy": 3.5, "light": 1.0}, formula="load", width=(3.5, 10))
    start = len(rows(study.journal))
    whole = study(changed, 3, x0=GRID[:3])
    lines = study.journal.read_bytes().splitlines(keepends=True)
    for kept in range(start, len(lines)):
        torn = b"".join(lines[:kept]) + lines[kept][:40]
        study.journal.write_bytes(torn)
        problem, stored = stored_run(study.journal)
        assert not stored.feasible or (changed if "load" in problem.groups else BASE).holds(
            stored.x
        )
        del study.calls[int(stored.cost) :]
        assert study(changed, 11 - len(study.calls), x0=GRID[:3]).history == whole.history
        study.journal.write_bytes(torn)
        assert hb.minimize(BASE.problem([]), budget=0, journal=study.journal).fun == 3


def test_a_version_1_file_takes_a_new_stage_and_new_bounds(tmp_path):
    journal, old = shutil.copy(FIXTURE, tmp_path / "run.jsonl"), sample(2.0)
    variables = dict(zip(old.space.names, old.space.variables, strict=True))
    variables["span"] = (variables["span"].low, 99)
    new = hb.Problem(variables, [*old.stages, hb.Constraint(lambda x: -1, name="check")])
    result = hb.minimize(new, {"span": 2.5}, budget=40, journal=journal, strategy="int")
    again = next(e for e in result.history if e.x["span"] == 2.5 and "check" in e.values)
    assert (again.cost, again.feasible, again.fun) == (1, True, 7.5)
    assert_loads_as(journal, result)
    assert journal.read_bytes().startswith(FIXTURE.read_bytes())
    assert [row["version"] for row in rows(journal) if "version" in row] == [1, 3]


def test_a_noisy_stage_keeps_its_seeds_when_another_is_put_before_it(tmp_path):
    def run(budget, *first):
        def noisy(x, seed):
            return x[0] ** 2 + np.random.default_rng(seed).normal() / 100

        problem = hb.Problem([(-1, 2)], [*first, hb.Objective(noisy, noisy=True)])
        return hb.minimize(problem, budget=budget, journal=tmp_path / "run")

    old, gate = run(60), hb.Constraint(lambda x: 1 - x[0], name="gate", cost=0.01)
    assert rows(tmp_path / "run")[0]["version"] == 2
    waiting = run(old.cost, gate)
    assert [e.accuracy for e in waiting.history] == [e.accuracy for e in old.history]
    assert old.feasible and not waiting.feasible
    new = run(200, gate)
    assert new.feasible and new.x[0] >= 1
    assert_loads_as(tmp_path / "run", new)


def test_stages_without_names_are_not_taken_for_each_other(tmp_path):
    def run(*stages):
        hb.minimize(hb.Problem([(0, 1)], stages), budget=2, journal=tmp_path / "run")

    first, second = hb.Constraint(lambda x: -1), hb.Constraint(lambda x: 1)
    run(first, second)
    for stages in ([second], [second, first, second]):
        with pytest.raises(ValueError, match="without a name="):
            run(*stages)
    run(first, second, evolve(second, name="third"))


@pytest.mark.parametrize("slot", [1, -1, "0", None])
def test_a_damaged_slot_is_refused(study, slot):
    study(evolve(BASE, total=True), 0)
    edited = rows(study.journal)
    next(row for row in edited[1:] if "problem" in row)["problem"]["stages"][0]["slot"] = slot
    reseal(study.journal, edited)
    with pytest.raises(ValueError, match="is damaged"):
        hb.load(study.journal)


def test_known_believes_no_stage_that_was_given_other_scenarios(study):
    study(evolve(BASE, total=True), 4)
    for loads, kept in [(LOADS | {"gale": 2.0}, "light"), (LOADS | {"light": 2.0}, "heavy")]:
        with pytest.warns(UserWarning, match="total"):
            problem = evolve(BASE, total=True, loads=loads).problem([])
            history = hb.minimize(problem, budget=0, known=study.journal).history
        assert all(f"stress@{kept}" in e.values and "total" not in e.values for e in history)


CHANGES = {
    "loads": st.dictionaries(st.sampled_from("abc"), st.sampled_from([1, 2]), min_size=1).map(
        lambda own: {name: load + "abc".index(name) / 4 for name, load in own.items()}
    ),
    "limit": st.sampled_from([0.3, 0.5, 1.0]),
    "width": st.sampled_from([(1, 10), (4, 10), (1, 6), (5, 5)]),
    "depth": st.sampled_from([(0, 1), (0.5, 1), (0, 0)]),
    "formula": st.sampled_from(["stress", "load"]),
    "total": st.booleans(),
}


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.fixed_dictionaries({}, optional=CHANGES), st.integers(0, 15)),
        min_size=3,
        max_size=6,
    ),
    st.sampled_from(["int", "eb", "hier", "auto"]),
)
def test_across_any_changes_nothing_is_paid_twice_and_the_answer_holds(sittings, strategy):
    with tempfile.TemporaryDirectory() as folder:
        study, question = Study(Path(folder, "run"), strategy=strategy), BASE
        for change, more in sittings:
            study(question := evolve(question, **change), more)
