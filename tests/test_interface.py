"""The public names and signatures. A released one may gain optional arguments, and lose nothing."""

import enum
import inspect
import re
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import attrs

import hierbb as hb
from hierbb.cli import main
from hierbb.evaluation import Ranking
from hierbb.mads import Barrier, Mads
from hierbb.mads.iteration import Search
from hierbb.mads.start import begin
from hierbb.strategies import NAMES, STRATEGIES

PINNED = Path(__file__).parent / "fixtures" / "interface.txt"
REFERENCE = Path(__file__).parent.parent / "docs" / "reference.md"
#: The classes whose fields and methods users read. Users make the others and pass them on.
READ = ("Comparison", "Evaluation", "Front", "Result", "Run", "Task")


def signature(function):
    plain = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(plain))


def members(name, cls):
    fields = attrs.fields_dict(cls) if attrs.has(cls) else {}
    for member in sorted({*vars(cls), *fields}):
        if not member.startswith("_"):
            method = inspect.isfunction(value := getattr(cls, member, None))
            yield f"{name}.{member}{signature(value) if method else ''}"


def interface():
    for name in hb.__all__:
        thing = getattr(hb, name)
        if isinstance(thing, enum.EnumType):
            yield f"{name}: {', '.join(thing)}"
        else:
            yield name + (signature(thing) if name not in READ or name == "Run" else "")
        if name in READ:
            yield from members(name, thing)


def flags(capsys):
    for command in ("check", "compare", "run", "show"):
        try:
            main([command, "--help"])
        except SystemExit:
            found = set(re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out.split("\n\n")[0]))
            yield f"hierbb {command} {' '.join(sorted(found))}"


def test_names_signatures_and_flags_are_the_pinned_ones(capsys):
    assert [*interface(), *flags(capsys)] == PINNED.read_text().splitlines()


def test_the_reference_has_every_public_name():
    words = set(re.findall(r"\w+", REFERENCE.read_text(encoding="utf-8")))
    assert set(hb.__all__) <= words


def test_importing_loads_no_plotting_cluster_or_terminal_library():
    code = "import sys, hierbb; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"matplotlib", "distributed", "dask", "loky", "tqdm", "curses", "pandas"}
    assert not heavy & set(loaded)


def test_the_module_runs_as_the_command():
    output = subprocess.check_output([sys.executable, "-m", "hierbb", "--version"], text=True)
    assert output.split() == ["hierbb", hb.__version__]


def test_a_strategy_that_is_patched_into_the_table_runs():
    """Programs written against the first release add their strategies this way."""

    class Jump(Search):
        def run(self, mads):
            core, x = mads.core, mads.core.incumbent.x
            step = 3 * mads.mesh.frame * core.rng.normal(size=len(x))
            yield from core.attempt([mads.mesh.project(x, core.domain.move(x, step))], "jump")

    def jumping(core):
        yield from begin(core, Barrier(Ranking.of(core.problem), interrupt=True))
        yield from Mads(core, lambda start: [Jump()]).run()

    bowl = hb.Problem([(-2, 2), (-2, 2)], [hb.Objective(lambda x: x @ x)])
    names = patch("hierbb.strategies.NAMES", (*NAMES, "jumping"))
    with patch.dict(STRATEGIES, jumping=jumping), names:
        result = hb.minimize(bowl, [1, 1], strategy="jumping", budget=50)
    assert result.fun < 2 and any(e.step == "jump" for e in result.history)
