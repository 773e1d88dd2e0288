"""A fit in the report, the JSON, the page and the plot."""

import json

import numpy as np
import pytest

import hierbb as hb
from hierbb.cli import main
from hierbb.studies.plots import file_axes

T = np.arange(5.0)
DATA = np.array([0.0, 2.5, 3.5, 6.5, 7.5])  # its best slope is 59 / 30


def fitted(model=lambda x: x["slope"] * T - x["<b>"], data=DATA, **settings):
    fit = hb.Objective(model, name="<i>", least_squares=True, measured=data)
    problem = hb.Problem({"slope": (0, 5), "<b>": (0, 1)}, [fit])
    return hb.minimize(problem, {"slope": 59 / 30, "<b>": 0}, budget=30, **settings)


def test_show_gives_value_and_error_without_the_code(tmp_path, capsys):
    journal, page, plot = (tmp_path / name for name in ("run.jsonl", "run.html", "run.png"))
    result = fitted(journal=journal)
    error = np.sqrt(np.sum((59 / 30 * T - DATA) ** 2) / 4 / 30)
    assert f"slope=1.967 ± {error:.2g}" in str(result) and "lower bound" in str(result)
    main(["show", str(journal), "--html", str(page), "--plot", str(plot)])
    text, html = capsys.readouterr().out, page.read_text("utf-8")
    assert f"1.967 ± {error:.2g}" in text and "<b> is on its lower bound" in text
    assert f"± {error:.2g}" in html and "Fit and data: &lt;i&gt;" in html and "Residuals" in html
    assert "&lt;b&gt; is on its lower bound" in html
    main(["show", str(journal), "--json"])
    fit = json.loads(capsys.readouterr().out)["fit"]
    assert fit["errors"] == {"slope": pytest.approx(error), "<b>": None}
    assert fit["correlation"] == [[1, None], [None, None]]
    assert fit["reasons"] == {"<b>": "on its lower bound"}


def test_the_plot_has_fit_data_and_residuals():
    result = fitted()
    ax = hb.plot_fit(result, file_axes(), against=10 * T)
    model, data = (line.get_xydata() for line in ax.lines[:2])
    assert model == pytest.approx(np.c_[10 * T, 59 / 30 * T])
    assert data == pytest.approx(np.c_[10 * T, DATA])
    assert ax.figure.axes[1].lines[0].get_ydata() == pytest.approx(result.fit.residuals)
    with pytest.raises(ValueError, match=r"against has shape \(2,\), but '<i>' has 5"):
        hb.plot_fit(result, file_axes(), against=[1, 2])
    with pytest.raises(ValueError, match="unknown piece"):
        hb.plot_fit(result, file_axes(), piece="other")


def test_complex_data_are_two_curves():
    result = fitted(lambda x: x["slope"] * T * (1 + 2j) - x["<b>"], DATA * (1 + 2j))
    real, imaginary = hb.plot_fit(result, file_axes()).lines[1:4:2]
    assert real.get_ydata() == pytest.approx(DATA)
    assert imaginary.get_ydata() == pytest.approx(2 * DATA)


def test_the_plot_of_another_problem_says_why_it_is_empty():
    result = hb.minimize(hb.Problem([(0, 1)], [hb.Objective(sum)]), budget=2)
    assert "no sum of squares" in hb.plot_fit(result, file_axes()).texts[0].get_text()


def test_the_table_of_points_leads_with_the_sum_and_the_design(tmp_path):
    journal, page = tmp_path / "run.jsonl", tmp_path / "run.html"
    result = fitted(journal=journal)
    main(["show", str(journal), "--html", str(page)])
    table = json.loads(page.read_text("utf-8").partition('id="data">')[2].partition("</script")[0])
    assert [name for name, _ in table[3:7]] == ["sum of squares(<i>)", "slope", "<b>", "<i>[0]"]
    assert table[3][1][0] == result.history[0].fun
