import tomllib

import numpy as np
import pytest

import hierbb as hb
from hierbb.interop.toml import opened, problem_of

HEAD = "[variables]\nw = [1.0, 10.0]\n"
LOAD = '[[stages]]\nname = "load"\nformula = "scenario.force / w"\nscenarios = "all"\nupper = 1\n'
CORNERS = {"hot": {"volts": 1.62, "n": 125}, "cold": {"volts": 1.98, "n": -40}}


def problem(tmp_path, text, **files):
    for name, content in files.items():
        (tmp_path / f"{name}.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
    return problem_of(tomllib.loads(HEAD + text), tmp_path)


def cases(tmp_path, entry, **files):
    stage = '[[stages]]\ncommand = ["echo", "{scenario}"]\nconstraints = ["g"]\nscenarios = "all"'
    found = problem(tmp_path, f"[scenarios]\nall = {entry}\n{stage}", **files)
    return {scenario.name: scenario.value for scenario in found.scenarios}


def at(found, w):
    return hb.minimize(found, {"w": w}, callback=lambda _: True, strategy="eb").history[0]


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ('["a", 2.5]', {"a": "a", "2.5": 2.5}),
        ("{hot = {volts = 1.62, n = 125}, cold = {volts = 1.98, n = -40}}", CORNERS),
        ('[{name = "a", v = 1}]', {"a": {"name": "a", "v": 1}}),
        ("{head = {v = 1}, cross = {v = 2}}", {"head": {"v": 1}, "cross": {"v": 2}}),
        (
            '{cross = {process = {slow = {beta = 90}}, volts = [3, 5.5], load = ["on"]}}',
            {
                f"slow_{v}_on": {"process": "slow", "beta": 90, "volts": v, "load": "on"}
                for v in (3, 5.5)
            },
        ),
    ],
)
def test_scenarios_are_listed_or_crossed(tmp_path, entry, expected):
    assert cases(tmp_path, entry) == expected


@pytest.mark.parametrize(
    "table",
    [
        "name,volts,n\nhot,1.62,125\ncold,1.98,-40\n",
        "Corners, rev 2;;\r\n;;\r\nname;volts (V);n\r\nhot;1,62;125\r\n\r\ncold;1,98;-40\r\n",
        "volts [V]\tname\tn\n1.62\thot\t125\n# not yet\n1.98\tcold\t\N{MINUS SIGN}40".encode(
            "utf-16"
        ),
        ',name,volts,n,\n0,"hot", 1.62 ,125,\n1,cold,1.98,-40,\n'.encode("utf-8-sig"),
        "sep=;\n;volts;n\nhot;1.62;125\ncold;1.98;-40\n",
        "name,volts,n\n,V,-\nhot,1.62,125\ncold,1.98,-40\n",
        "name,volts,n\n[-],[V],\nhot,1.62,125\ncold,1.98,-40\n",
    ],
)
def test_a_table_is_read_as_it_was_saved(tmp_path, table):
    expected = {name: {"name": name, **own} for name, own in CORNERS.items()}
    found = cases(tmp_path, '"c.csv"', c=table)
    assert found == expected and type(found["cold"]["n"]) is int


def test_a_word_among_numbered_scenarios_is_no_unit(tmp_path):
    assert list(cases(tmp_path, '"c.csv"', c="case\nnominal\n1\n2\n")) == ["nominal", "1", "2"]


def test_a_column_has_one_type(tmp_path):
    table = "bus,on,r,gap,fault\n007,TRUE,10k,NA,none\n12,false,470,2,=A1\n"
    found = cases(tmp_path, '{file = "c.csv", name = ["bus", "r"], text = "r"}', c=table)
    assert found == {
        "007_10k": {"bus": "007", "on": True, "r": "10k", "gap": None, "fault": "none"},
        "12_470": {"bus": "12", "on": False, "r": "470", "gap": 2, "fault": "=A1"},
    }


HUGE = ", ".join(f"k{k} = {list(range(100))}" for k in range(12))


@pytest.mark.parametrize(
    ("entry", "table", "message"),
    [
        ("[25, 25.0]", "", "two scenarios are called '25'"),
        ("[]", "", "is empty"),
        ("{cross = {a = [1], b = []}}", "", "cross: b: scenarios is empty"),
        ('{cross = {a = ["x_y", "x"], b = ["z", "y_z"]}}', "", "called 'x_y_z'"),
        ("{cross = {a = {p = {b = 1}}, b = [2]}}", "", "two factors have the key 'b'"),
        (f"{{cross = {{{HUGE}}}}}", "", "100 x 100 .* limit of 10,000"),
        ('"c.csv"', "name\n" + "".join(f"s{k}\n" for k in range(10_001)), "limit of 10,000"),
        ('"c.csv"', "name,force\na,1\na,2\n", "two scenarios are called 'a'"),
        ('"c.csv"', "name,force\n", "no row under the header"),
        ('"c.csv"', "name,force\na,tbd\nb,2\n", "line 2, column 'force'"),
        ('"c.csv"', "a,1\nb,2\n", "heading"),
        ('"c.csv"', "name,force\na,1\n,2\n", "line 3: a scenario's name is empty"),
        ('"c.csv"', "name,force\na,1\nb,2 kN\n", "line 3, column 'force'"),
        ('"c.csv"', "name,force\na,1\nb,2\nc,2,5\n", "line 4 has a cell under no heading"),
        ('"c.csv"', "name,force\na,1\nb,\n", "in scenario 'b': it has no value"),
        ('"c.csv"', "name,forse\na,1\n", "unknown key 'force': did you mean 'forse'"),
        ('"other.csv"', "", "there is no file"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_scenarios_are_refused(tmp_path, entry, table, message):
    with pytest.raises(ValueError, match=message):
        problem(tmp_path, f"[scenarios]\nall = {entry}\n{LOAD}", c=table)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ('formula = "w"\nupper = 1', "no stage has scenarios"),
        ('formula = "w"\nupper = 1\nscenarios = "al"', "did you mean 'all'"),
        ('formula = "scenario.force"\nupper = 1', "needs the key scenarios"),
        ('formula = "w"\nupper = "scenario.force"\nscenarios = "all"', "the same in all scenarios"),
        ('command = ["echo", "{scenario.f}"]\nobjective = "f"\nscenarios = "all"', "key 'f'"),
    ],
)
def test_a_stage_that_misuses_them_is_refused(tmp_path, stage, message):
    file = tmp_path / "p.toml"
    sets = "[scenarios]\nall = {a = {force = 2}, b = {force = 6}}"
    file.write_text(f"{HEAD}{sets}\n[[stages]]\n{stage}")
    with pytest.raises(ValueError, match=message), opened(file):
        pass


def test_formulas_read_their_own_scenario_one_by_name_or_all(tmp_path):
    text = f"""
        [scenarios]
        all = {{wind = {{force = 2, weight = 0.75}}, snow = {{force = 6, weight = 0.25}}}}
        {LOAD}
        [[stages]]
        name = "own"
        formula = 'load * (10 if scenario == "snow" else scenario.weight)'
        scenarios = {{snow = {{weight = 0}}, wind = {{weight = 2}}}}
        upper = 100
        [[stages]]
        name = "gap"
        formula = "load.snow - load.wind"
        upper = 100
        [[stages]]
        formula = "sum(all.weight * own)"
        type = "objective"
    """
    point = at(problem(tmp_path, text), 8.0)
    assert (point.values["own@wind"], point.values["own@snow"]) == (0.5, 7.5)
    assert (point.values["gap"], point.fun) == (0.5, 0.75 * 0.5 + 0.25 * 7.5)


def test_curves_are_not_stacked_across_scenarios(tmp_path):
    text = """
        [[stages]]
        name = "curve"
        formula = "[w, scenario]"
        scenarios = [1, 2]
        [[stages]]
        formula = "curve[0]"
        upper = 3
    """
    with pytest.raises(NameError, match="more than one number in each scenario"):
        at(problem(tmp_path, text), 2.0)


@pytest.mark.parametrize(
    ("data", "measured"),
    [
        ('"wide.csv"', '{1 = "lab.one", 2 = "lab.two"}'),
        ('{file = "long.csv", by = "gain"}', '"lab.y"'),
        ('"lab{scenario}.csv"', '"lab.y"'),
    ],
)
def test_each_scenario_has_its_own_measurements(tmp_path, data, measured):
    text = f"""
        [data]
        lab = {data}
        [[stages]]
        formula = "w * scenario * lab.t"
        scenarios = [1, 2]
        least_squares = true
        measured = {measured}
        sigma = "scenario / 2"
    """
    files = {
        "wide": "t,one,two\n1,3,7\n2,5,\n3,10,\n",
        "long": "gain;t;y\n1;1;3\n2,0;1;7\n1;2;5\n1;3;10\n",
        "lab1": "t,y\n1,3\n2,5\n3,10\n",
        "lab2": "t,y\n1,7\n",
    }
    residuals = np.array([(2 - 3) / 0.5, (4 - 5) / 0.5, (6 - 10) / 0.5, 4 - 7])
    assert at(problem(tmp_path, text, **files), 2.0).fun == residuals @ residuals


def test_rows_of_no_scenario_are_named(tmp_path):
    text = """
        [data]
        lab = {file = "c.csv", by = "corner"}
        [[stages]]
        formula = "w * lab.y"
        scenarios = ["hot"]
        upper = 1
    """
    with pytest.warns(UserWarning, match="'Hot' belong to no scenario"):
        problem(tmp_path, text, c="corner,y\nhot,1\nHot,2\n")


def test_a_row_of_totals_is_named(tmp_path):
    with pytest.warns(UserWarning, match="'Total', counts as a scenario"):
        cases(tmp_path, '"c.csv"', c="name,force\na,1\nb,2\nTotal,3\n")
