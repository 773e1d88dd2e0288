"""A run that is stopped and taken up again from its journal."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hierbb as hb
from hierbb.strategies import STRATEGIES
from tests.journal.kit import cut, rows, work
from tests.support import INSIDE, OUTSIDE, Witness, chains, disk, every_strategy


def assert_resumes(make, x0, journal, share, skip=0, **settings):
    """Run to the end, cut the journal at `share` of the new records, and run again."""
    whole, after = Witness(), Witness()
    expected = hb.minimize(make(whole), x0, journal=journal, **settings)
    text, kept = journal.read_bytes(), round(share * len(whole.log))
    cut(journal, skip + kept)
    result = hb.minimize(make(after), x0, journal=journal, **settings)
    assert after.log == whole.log[kept:]
    assert (result.history, result.status) == (expected.history, expected.status)
    assert journal.read_bytes() == text
    assert hb.load(journal).history == result.history
    return result, whole


@every_strategy
@pytest.mark.parametrize("order", ["declared", "adaptive", "infeasibility"])
def test_a_resumed_run_is_one_never_stopped(tmp_path, strategy, order):
    settings = {"budget": 130, "strategy": strategy, "order": order}
    result, whole = assert_resumes(disk, OUTSIDE, tmp_path / "run.jsonl", 0.6, **settings)
    assert result.history == hb.minimize(disk(), OUTSIDE, **settings).history
    assert result.cost == whole.paid <= 130


@settings(max_examples=15)
@given(
    chains(),
    st.sampled_from(sorted(STRATEGIES)),
    st.sampled_from(["declared", "cost", "adaptive", "infeasibility"]),
    st.integers(0, 60),
)
def test_any_chain_resumes_after_any_record(tmp_path_factory, chain, strategy, order, place):
    journal = tmp_path_factory.mktemp("chain") / "run.jsonl"
    settings = {"budget": 7 * chain.cost, "strategy": strategy, "order": order}
    assert_resumes(chain.problem, chain.x0, journal, place / 60, **settings)


@pytest.mark.parametrize(
    "change", [{}, {"seed": 5}, {"strategy": "auto"}, {"strategy": "pb"}, {"order": "adaptive"}]
)
def test_other_settings_use_every_result_and_then_resume_exactly(tmp_path, change):
    journal, before = tmp_path / "run.jsonl", Witness()
    first = hb.minimize(disk(before), OUTSIDE, budget=90, strategy="int", journal=journal)
    settings = {"budget": 180, "strategy": "int"} | change
    result, after = assert_resumes(disk, OUTSIDE, journal, 0.5, len(before.log), **settings)
    assert result.history[: len(first.history)] == first.history
    assert 172 < result.cost == before.paid + after.paid <= 180
    assert not set(before.log) & set(after.log)


@pytest.mark.parametrize("budget", [1, 40, 90])
def test_no_larger_budget_runs_nothing_and_loses_nothing(tmp_path, budget):
    journal, witness = tmp_path / "run.jsonl", Witness()
    first = hb.minimize(disk(), INSIDE, budget=90, journal=journal)
    again = hb.minimize(disk(witness), INSIDE, budget=budget, journal=journal)
    assert (again.history, again.status, witness.log) == (first.history, hb.Status.BUDGET, [])


def test_a_run_without_a_seed_goes_on_with_its_journals(tmp_path):
    journal = tmp_path / "run.jsonl"
    result, _ = assert_resumes(disk, INSIDE, journal, 0.5, budget=99, strategy="int", seed=None)
    seeded = hb.minimize(disk(), INSIDE, budget=99, strategy="int", seed=rows(journal)[0]["seed"])
    assert result.history == seeded.history


def test_the_callback_sees_only_new_evaluations_and_a_target_stays_reached(tmp_path):
    seen, settings = [], {"journal": tmp_path / "run.jsonl", "target": -1}
    first = hb.minimize(disk(), INSIDE, callback=lambda e: e.spent > 10, **settings)
    for _ in range(2):
        result = hb.minimize(disk(), INSIDE, callback=seen.append, **settings)
        assert (result.history, result.status) == ((*first.history, *seen), hb.Status.TARGET)


def test_a_bad_value_after_a_resume_is_a_failure_as_it_would_have_been(tmp_path):
    def patchy(witness):
        return disk(witness, lambda x: 0.5 if list(x) == INSIDE else None)

    result, _ = assert_resumes(patchy, INSIDE, tmp_path / "run.jsonl", 0.5, budget=40)
    assert any(e.error for e in result.history)


def test_a_typo_made_before_a_resume_does_not_burn_the_budget(tmp_path):
    def broken(x):
        raise ImportError("no module named solver")

    journal = tmp_path / "run.jsonl"
    with hb.Run(disk(), INSIDE, journal=journal) as run:
        work(run, 3)
    with pytest.raises(ImportError, match="stage 'height'"):
        hb.minimize(disk(None, broken), INSIDE, budget=99, journal=journal)
    assert not any(e.error for e in hb.load(journal).history)
