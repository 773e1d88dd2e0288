"""Results from elsewhere, through `known=`."""

import attrs
import pytest

import hierbb as hb
from tests.journal.kit import START, cut, pipeline, rows
from tests.support import INSIDE, OUTSIDE, SQUARE, Witness, bowl, disk


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (tmp_path / "known.csv").write_text("\n".join(lines))
        return tmp_path / "known.csv"

    return write


@pytest.mark.parametrize("source", ["result", "journal", "export", "all"])
def test_an_earlier_run_is_used_at_no_charge(tmp_path, source):
    def problem(witness):
        return disk(witness, lambda x: x[0] + x[1] if x[1] > -0.5 else float("nan"))

    before, after = Witness(), Witness()
    first = hb.minimize(problem(before), OUTSIDE, budget=150, journal=tmp_path / "run.jsonl")
    first.to_csv(tmp_path / "run.csv")
    sources = {"result": first, "journal": tmp_path / "run.jsonl", "export": tmp_path / "run.csv"}
    known = sources.get(source, iter(sources.values()))
    result = hb.minimize(problem(after), OUTSIDE, budget=40, known=known)
    assert not set(before.log) & set(after.log)
    assert 0 < result.cost == after.paid <= 40
    assert result.fun <= first.fun
    errors = [
        {e.error for e in r.history if e.step == "known" or r is first} for r in (first, result)
    ]
    assert errors[0] == errors[1] != {None}


def test_a_new_version_drops_that_stage_and_later_ones(tmp_path):
    hb.minimize(disk(), INSIDE, budget=8, journal=tmp_path / "run.jsonl")
    witness = Witness()
    wall, rim, height = disk(witness).stages
    problem = hb.Problem(SQUARE, [wall, attrs.evolve(rim, version=2), height])
    hb.minimize(problem, INSIDE, budget=7, known=tmp_path / "run.jsonl")
    assert witness.stages(INSIDE) == ["rim", "height"]


def test_a_partial_row_pays_for_its_gaps_and_an_outside_row_is_left_out(table):
    known, witness = (
        table("x[0],x[1],wall,rim,height", "0.25,0.25,-0.25,,0.5", "9,0,1,1,1"),
        Witness(),
    )
    with pytest.warns(UserWarning, match="1 rows lie outside"):
        result = hb.minimize(disk(witness), INSIDE, budget=2, known=known)
    assert (witness.stages(INSIDE), result.fun, result.success) == (["rim"], 0.5, True)


@pytest.mark.parametrize(("cells", "cost"), [("-1,-1,-1", 0), ("-1,,-1", 1), ("-1,-1,", 1)])
def test_a_vector_counts_only_when_it_is_whole(table, cells, cost):
    stages = [hb.Constraint(lambda x: [-1] * 3, name="g"), hb.Objective(bowl, name="f")]
    known = table("x[0],x[1],f,g[0],g[1],g[2]", f"1,1,3,{cells}", "2,2,9,1,1,1")
    result = hb.minimize(hb.Problem(SQUARE, stages), START, budget=1, strategy="eb", known=known)
    assert (result.cost, list(result.constraints["g"])) == (cost, [-1] * 3)


@pytest.mark.parametrize(("budget", "cost"), [(10, 10), (9, 0)])
def test_a_known_point_is_taken_up_only_if_its_inputs_can_be_paid_too(table, budget, cost):
    known = table("x[0],x[1],heat", "1,1,-0.5")
    result = hb.minimize(pipeline(Witness()), START, budget=budget, known=known)
    assert (result.cost, result.success) == (cost, bool(cost))


@pytest.mark.parametrize("records", [1, 6, 10])
def test_a_run_with_known_results_resumes_after_any_cut(tmp_path, table, records):
    known = table("x[0],x[1],wall,rim,height", "0,0,-0.5,-1,0", "-0.5,0,-1,-0.75,-0.5")
    settings = {"budget": 60, "journal": tmp_path / "run.jsonl"}
    expected = hb.minimize(disk(), INSIDE, known=known, **settings)
    cut(settings["journal"], records)
    assert hb.minimize(disk(), INSIDE, known=known, **settings).history == expected.history
    assert hb.minimize(disk(), INSIDE, **settings).history == expected.history
    assert sum(row.get("kind") == "known" for row in rows(settings["journal"])) == 6


def test_known_results_add_to_a_point_that_the_journal_has_begun(tmp_path, table):
    journal = tmp_path / "run.jsonl"
    hb.minimize(disk(), INSIDE, budget=8, journal=journal)
    cut(journal, 1)
    known = table("x[0],x[1],wall,rim,height", "0.25,0.25,-0.25,-0.875,0.5")
    result = hb.minimize(disk(), INSIDE, budget=1, journal=journal, known=known)
    assert [(e.step, e.cost) for e in result.history] == [("start", 1), ("known", 0)]
    assert result.success


def test_a_wrong_source_is_refused():
    other = hb.minimize(hb.Problem(SQUARE, [hb.Objective(bowl)]), budget=1)
    with pytest.raises(ValueError, match="none of this problem's outputs"):
        hb.Run(disk(), known=other)
    with pytest.raises(TypeError, match="known must be a Result"):
        hb.Run(disk(), known=3)


def test_a_padded_choice_is_read_and_a_table_without_rows_is_named(table):
    variables = {"metal": hb.Categorical(["steel", "brass"])}
    problem = hb.Problem(variables, [hb.Objective(lambda x: 1, name="mass")])
    result = hb.minimize(problem, budget=0, known=table("metal , mass", "brass , 0.5"))
    assert (result.x, result.fun) == ({"metal": "brass"}, 0.5)
    with pytest.warns(UserWarning, match="known.csv has no rows"):
        hb.minimize(problem, budget=0, known=table("metal,mass"))
