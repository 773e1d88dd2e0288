"""Problem files with formulas and data. The program's curve is `a * t`, over a falling `t`."""

import pytest

import hierbb as hb
from hierbb.interop.toml import opened

SCRIPT = """
echo run >> "$2"
awk -v a="$1" 'BEGIN {n = int(2*a); for (k = n; k >= 0; k--) print 4*k/n, a*4*k/n}' > out
echo mass = 7
"""
PROBLEM = """\
budget = 1
strategy = "eb"
x0 = {a = 3}

[variables]
a = [1, 5]

[data]
lab = "lab.csv"

[[stages]]
name = "sim"
command = ["sh", "sim.sh", "{a}", "{here}/calls.txt"]
tables = {out = ["t", "y"]}

[[stages]]
name = "fit"
formula = "interp(lab.time, sim.t, sim.y)"
least_squares = true
measured = "lab.level / 10"
sigma = 0.5
"""
LAB = "Tank 2\nTime (s);Level (dm);Top\n2,5;50;\n1;20;4\n3;;1\n1;20;5\n"


@pytest.fixture
def project(project):
    project.file.write_text(PROBLEM)
    (project.folder / "sim.sh").write_text(SCRIPT)
    (project.folder / "lab.csv").write_text(LAB)
    return project


def result(project, *flags):
    assert project("run", *flags) in (0, 1), project.err
    return hb.load(project.file.with_suffix(".jsonl"))


def add(project, text):
    project.file.write_text(f"{project.file.read_text()}\n[[stages]]\n{text}\n")


def test_a_curve_of_changing_length_is_fitted_to_the_rows_that_have_readings(project):
    found = result(project, "--budget=20")
    for point in found.history:
        assert point.fun == pytest.approx(33 * (point.x["a"] - 2) ** 2, abs=0.01)
    assert found.x["a"] == pytest.approx(2, abs=0.1)


def test_another_formula_or_other_data_cost_nothing(project):
    assert result(project).fun == pytest.approx(33, abs=0.01)
    project.edit("sim.y)", "sim.y / a)")
    assert result(project).fun == pytest.approx(33, abs=0.01)
    project.edit("sim.y / a)", "sim.y * 2 / a)")
    assert result(project).fun == pytest.approx(0, abs=0.01)
    (project.folder / "lab.csv").write_text("time,level\n1,10\n")
    assert result(project).fun == pytest.approx(4, abs=0.01)
    assert len(project.calls()) == 1


def test_a_changed_formula_that_a_program_was_given_is_refused(project):
    project.edit('name = "sim"', 'name = "b"\nformula = "a + 0"\n[[stages]]\nname = "sim"')
    project.edit('"{a}", "{here}/calls.txt"]', '"{b}", "{here}/calls.txt"]\nneeds = ["b"]')
    result(project)
    project.edit("a + 0", "a+0  # spacing does not count")
    result(project)
    project.edit("a+0", "a+1")
    assert project("run") == 2 and "'a + 0', not 'a + 1'" in project.err


def test_an_empty_cell_lifts_a_limit(project):
    add(project, 'formula = "lab.time * sim.mass"\nupper = "2 * lab.top"\nlower = [0, 1, 1, 3]')
    with opened(project.file) as file:
        (mask,) = file.problem.constraints
    assert mask.upper.tolist() == [float("inf"), 8, 2, 10]
    assert result(project).violation > 0


def test_a_command_takes_data_itself(project):
    own = 'objective = "y"\nleast_squares = true\nmeasured = {y = "2 * raw.y"}'
    text = PROBLEM.partition('\n[[stages]]\nname = "fit"')[0] + own
    project.file.write_text(
        text.replace('lab = "lab.csv"', 'raw = {file = "raw", columns = ["y"]}')
    )
    (project.folder / "raw").write_text("6\n5\n4\n3\n2\n1\n1\n")
    assert result(project).fun == 4


def test_unnamed_variables_and_a_function_as_a_formula(project):
    stages = 'function = "numpy:cumsum"\nformula = true\n[[stages]]\nformula = "cumsum[1] * x[0]"'
    text = f'variables = [[1, 1], [2, 2.5]]\n[[stages]]\n{stages}\ntype = "objective"'
    project.file.write_text(text)
    assert result(project).fun == pytest.approx(3, abs=1e-3)


def test_check_shows_responses_and_formulas(project):
    assert project("check") == 0
    shown = " ".join(project.out.split())
    assert "y = [12, 10, ..., 0] (7 values)" in shown
    assert (
        "stage fit, a formula formula interp(lab.time, sim.t, sim.y) needs sim returned [7."
        in shown
    )
    assert "measured [5, 2, 2]" in shown
    assert len(project.calls()) == 1 and "a 3 1 to 5" in shown and "rror" not in shown


def test_data_beyond_the_curve_fail_the_point(project):
    (project.folder / "lab.csv").write_text("time,level\n4.5,10\n")
    assert project("check") != 0
    assert "cannot extrapolate to 4.5: the curve goes from 0 to 4" in project.out


def test_a_misspelt_entry_stops_the_run_at_its_first_point(project):
    project.edit("sim.y", "sim.mas")
    assert project("run", "--budget=9") == 2
    assert "did you mean 'mass'" in project.err and len(project.calls()) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sim.t", "smi.t", "stage 'fit': formula: unknown name 'smi': did you mean 'sim'?"),
        ("sim.t", "sim", "name an entry"),
        ("sim.t", "fit", "must be declared before it"),
        ("sim.t", "x['b']", "unknown variable 'b'"),
        ("sim.y)", "sim.y", "brackets do not pair up"),
        ('sim.y)"', 'sim.z)"\n', None),
        ("lab.time", "lab.tiem", "lab.csv: unknown column 'tiem'"),
        ("lab.time", "lab", "name a column"),
        ("lab.level / 10", "a * lab.level", "a formula of data"),
        ('"lab.level / 10"', '{file = "lab.csv"}', "under [data]"),
        ("lab.level / 10", "log(-lab.level)", "not NaN"),
        ("sigma = 0.5", "cost = 2", "costs nothing"),
        ("sigma = 0.5", 'sigma = "lab.top[:1]"', "shape"),
        ("sigma = 0.5", 'function = "model:fit"', "one of the keys"),
        ("sigma = 0.5", '[[stages]]\nformula = "a"', "nothing reads this formula"),
        ("sigma = 0.5", '[[stages]]\nformula = "a"\nupper = 1\nuses = []', "not in uses"),
        ('"lab.csv"', '"lap.csv"', "no file"),
        ("a = [1, 5]", "a = [1, 5]\nsim = [1, 5]", "both a variable and a stage"),
    ],
)
def test_a_mistake_is_named_before_anything_is_paid(project, old, new, message):
    project.edit(old, new)
    if message is None:
        project.edit("tables =", 'outputs = {mass = "mass = (.*)"}\ntables =')
        message = "stage 'sim' has an unknown entry 'z'"
    assert project("run") == 2
    assert message in project.err
    assert not (project.folder / "calls.txt").exists()


def test_a_change_is_told_in_the_users_terms(project):
    (project.folder / "deck.tpl").write_text("{a}")
    project.edit("tables =", 'templates = {deck = "deck.tpl"}\ntables =')
    result(project, "--budget=2")
    project.edit("sigma = 0.5", "sigma = 0.25")
    assert "The question has changed: redefined fit. " in result(project, "--budget=3").message
    (project.folder / "deck.tpl").write_text("{a} ")
    assert project("run") == 2 and "'sim' has changed in its templates: deck. " in project.err
