import pytest

from cases.replicas.tcsd.report import ranking_verdict
from cases.runner import main


@pytest.mark.slow
def test_a_short_study_writes_the_tables_and_figures(tmp_path, capsys):
    main(["tcsd", "--starts", "1", "--budget", "150", "--out", str(tmp_path)])
    text = (tmp_path / "tables.txt").read_text()
    assert text in capsys.readouterr().out
    by_cost, by_sample = text.split("Table 5.")
    assert "c1 c2 c3 c4 f" in " ".join(by_cost.split())
    assert "c3 c1" in " ".join(by_sample.split())
    assert "1,479.9" in by_cost
    assert "1,264.8" in by_sample
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["figure1.png", "figure2.png"]


def test_a_ranking_can_hold_with_figures_worse_than_the_published():
    assert ranking_verdict("cost", {"eb": 30, "int": 5}, {"eb": 20, "int": 10}) == [
        "The paper's ranking by cost holds.",
        "  hierbb: int < eb",
        "  paper:  int < eb",
        "  worse than its published figure: eb",
    ]


def test_a_tie_or_a_missing_value_does_not_confirm_a_ranking():
    for ours, ranking in [({"eb": 5, "int": 5}, "eb = int"), ({"eb": 5, "int": None}, "eb < int")]:
        verdict = ranking_verdict("cost", ours, {"eb": 20, "int": 10})
        assert verdict[:2] == ["The paper's ranking by cost does not hold.", f"  hierbb: {ranking}"]
