import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hierbb.interop.toml import opened

FUZZ = settings(
    max_examples=80, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_from_a_windows_editor_gives_the_same_run(project, encoding):
    project("run", "--no-journal")
    clean = project.out
    text = "# Modèle\n" + project.file.read_text()
    project.file.write_text(text, encoding, newline="\r\n")
    assert project("run", "--no-journal") == 0
    assert project.out == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budjet", "unknown key 'budjet': did you mean 'budget'?"),
        ("high", "hihg", "variable 'b': unknown key 'hihg': did you mean 'high'?"),
        ("cost = 9", "cots = 9", "stage 2: unknown key 'cots': did you mean 'cost'?"),
        ("function", "funtion", "did you mean 'function'?"),
        ('"objective"', '"objectiv"', "did you mean 'objective'?"),
        ('"int"', '"itn"', "unknown strategy 'itn'"),
        ("model:mass", "model:mas", "did you mean 'mass'?"),
        ("model:mass", "modle:mass", "did you mean 'model'?"),
        ("model:mass", "model.mass", "'module:function'"),
        ("model:mass", "model:typo", "undefined"),
        ("cost = 9", "cost = 9\nseed = 1", "'seed' must stand above the first [table]"),
        ("cost = 9", "cost = 9\nupper = 1", 'needs type = "constraint"'),
        ("cost = 9", 'maximize = "false"', "maximize must be true or false"),
        ("cost = 9", "[options]\nmodel = false", "options: unknown key 'model'"),
        ("cost = 9", "cost = 9,5", "decimal point"),
        ("[0, 2.0]", "[0,5, 2,5]", "decimals take a point"),
        ("120", '"120"', "budget must be a number"),
        ("120", "[" * 2000, "nested too deeply"),
        ("budget", "a." * 5000 + "b", "dotted parts"),
        ("120", "120 #" + "x" * 2**22, "limit of 4 MB"),
        ('"int"', "\u201cint\u201d", "straight quotation marks"),
        ("budget = 120", 'known = "C:\\Users\\me.csv"', "single quotes"),
        ("budget = 120", 'known = "absent.csv"', "absent.csv"),
        ("budget", '"\\u001b[2J"', "unknown key"),
        ('function = "model:fit"', 'command = "sim {a}"', "command must be a list"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_a_mistake_is_named(project, old, new, message):
    project.edit(old, new)
    assert project("run") == 2
    assert message in project.err
    assert "Traceback" not in project.err
    assert "\x1b" not in project.err


@pytest.mark.parametrize("line", ["1 / 0", "def (", "import absent", "raise SystemExit(1)"])
def test_a_broken_module_is_reported_with_its_line(project, line):
    (project.folder / "model.py").write_text(f"\n{line}\n")
    assert project("check") == 2
    assert "importing model raised" in project.err
    assert "model.py, line 2" in project.err


def read_or_refuse(path):
    try:
        with opened(path):
            pass
    except (ValueError, TypeError) as error:
        assert str(error).startswith(str(path))


def test_any_damage_gives_a_problem_or_a_clear_error(project):
    clean = project.file.read_bytes()

    @FUZZ
    @given(st.integers(0, len(clean)), st.integers(0, 9), st.binary(max_size=4))
    def damage(at, cut, junk):
        project.file.write_bytes(clean[:at] + junk + clean[at + cut :])
        read_or_refuse(project.file)

    damage()


def test_any_value_of_any_key_gives_a_problem_or_a_clear_error(project):
    clean = project.file.read_text()
    keys = [
        "name",
        "cost",
        "needs",
        "timeout",
        "version",
        "constraints",
        "objective",
        "outputs",
        "templates",
        "env",
        "here",
        "type",
    ]
    atoms = st.sampled_from(["1", "-1", "nan", "true", '""', '"a"', "2020-01-01", "9" * 400])
    values = st.recursive(
        atoms, lambda inner: inner.map("[{}]".format) | inner.map("{{a = {}}}".format), max_leaves=3
    )
    heads = st.sampled_from(['function = "model:fit"', 'command = ["sim"]'])

    @FUZZ
    @given(heads, st.sampled_from(keys), values)
    def extend(head, key, value):
        project.file.write_text(f"{clean}[[stages]]\n{head}\n{key} = {value}\n")
        read_or_refuse(project.file)

    extend()


def test_a_decimal_comma_in_a_catalogue_is_named(project, recwarn):
    project.edit("b = {low = 0, high = 2.0}", "b = {values = [1,2,4]}")
    assert project("check") == 0 and not recwarn
    project.edit("[1,2,4]", "[1, 2,5, 4]")
    with pytest.warns(UserWarning, match="every comma in '1, 2,5, 4' separates two values"):
        project("check")
