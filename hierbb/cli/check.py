"""`hierbb check`: evaluate one point, and show what each stage does."""

import argparse
import json
import reprlib
import shlex
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hierbb.cli import arguments
from hierbb.cli.files import opened
from hierbb.cli.selection import Selection
from hierbb.cli.terminal import FEASIBLE, exit_code, require_reader, say, warn
from hierbb.evaluation import Accuracy, Trial
from hierbb.evaluation.trial import CONTROL
from hierbb.execution.folders import Folders
from hierbb.execution.reply import Reply
from hierbb.interop.expressions import Formula
from hierbb.interop.nomad import Translation
from hierbb.interop.toml import ProblemFile
from hierbb.interop.toml_text import toml_text
from hierbb.mads import Core, Solver, Steps
from hierbb.problem import Array, Categorical, Command, Point, Problem, formulas
from hierbb.problem.placeholders import names_in, parted
from hierbb.problem.scenarios import SCENARIO
from hierbb.problem.text import visible
from hierbb.problem.variables import is_magnitude
from hierbb.reports import design
from hierbb.reports.answer import answer_of
from hierbb.results.result import legend_of
from hierbb.running import Result, Run
from hierbb.running.deadline import Deadline
from hierbb.running.ledger import Ledger
from hierbb.running.settings import SolverSettings
from hierbb.running.summary import dear_levels
from hierbb.strategies.auto.noise.estimates import Evidence, publish

_SEARCH_SETTINGS = ("x0", "budget", "strategy", "order", "seed", "target", "options", "known")
_LINES_SHOWN, _VALUES_SHOWN = 20, 6
_INDENT = " " * 12


def add_parser(commands: arguments.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "check",
        help="evaluate one point, and show each stage's command, output and time",
        description="Run the chain once, at the file's start. The journal is left alone.",
    )
    parser.add_argument("file", type=Path, help="a problem file, or a parameter file of NOMAD")
    arguments.add_start_flag(parser)
    parser.add_argument(
        "--folders", type=arguments.path, metavar="DIR", help="keep the point's folder in DIR"
    )
    parser.add_argument(
        "--repeat", action="store_true", help="run the chain again, to see if it is deterministic"
    )
    which = parser.add_mutually_exclusive_group().add_argument
    which(
        "--scenario",
        action="append",
        default=[],
        metavar="NAME",
        help="run this scenario, and not the first; may be repeated",
    )
    which("--all-scenarios", action="store_true", help="run every scenario")
    parser.add_argument(
        "--toml",
        type=arguments.output_path,
        metavar="FILE",
        help="write a parameter file of NOMAD as a problem file",
    )
    return parser


def run(args: argparse.Namespace) -> int:
    storage = {"folders": args.folders, "keep": "all"} if args.folders else {}
    with opened(args.file) as (file, translation):
        _check_settings(file, args.at)
        if translation is not None:
            _show_translation(translation, args.toml)
        elif args.toml:
            raise ValueError(f"--toml needs a parameter file of NOMAD, and {args.file} is none")
        problem, x = file.problem, arguments.start_point(file, args.at)
        part = Selection.of(problem, args.scenario, every=args.all_scenarios)
        result = _evaluate(problem, x, part.stages, storage, args.repeat)
    for item in result.history:
        if item.error:
            say(f"stage {item.stage} failed: {item.error}\n")
    if skipped := [name for name, calls in result.calls.items() if not calls]:
        say(f"not run: {', '.join(skipped)}\n")
    violated = [] if result.feasible else [m.constraint for m in legend_of(result).misses]
    # A part of the scenarios cannot make a point feasible, so that part decides.
    passed = part.remark and not (violated or _failed(result))
    say(_verdict(file, result, part, "in the scenarios that ran" if passed else ""))
    for hint in filter(None, [part.remark, *_catalogue_hints(problem), *_hints(problem)]):
        say(f"\n{hint}")
    if violated:
        say(f"\nviolated: {', '.join(violated)}")
    if passed:
        return FEASIBLE
    # Two replications cannot make feasibility sure, so their means decide.
    return FEASIBLE if file.problem.noisy and result.violation == 0 else exit_code(result)


def _verdict(file: ProblemFile, result: Result, part: Selection, feasible: str) -> str:
    answer = answer_of(file.problem, result, file.pareto)
    facts = design.headline(file.problem, result, answer, feasible)
    facts += [f"folder     {result.folder}"] * (result.folder is not None)
    sections = [visible(file.problem.title), "\n".join(facts), *design.variables(result)]
    sections += [
        design.limits(answer),
        *(design.by_scenario(t, part.scenarios) for t in answer.tables),
    ]
    return "\n\n".join(filter(None, sections))


def _failed(result: Result) -> bool:
    return any(item.error for item in result.history)


def _show_translation(translation: Translation, target: Path | None) -> None:
    """The working directory is the parameter file's."""
    text = textwrap.indent(toml_text(translation.document), "  ")
    say(f"understood as this problem file:\n\n{text}")
    for name, path in translation.written.items():
        say(f"a run writes its {name} to {path}\n")
    if translation.beyond:
        say(f"a run also heeds {', '.join(translation.beyond)}, which a problem file cannot hold\n")
    if target is None:
        return
    document = {key: value for key, value in translation.document.items() if key != "journal"}
    if target.parent.resolve() != Path.cwd().resolve():
        for key in document.keys() & {"stages", "surrogate"}:
            document[key] = [stage | {"here": str(Path.cwd())} for stage in document[key]]
    with target.open("x", encoding="utf-8") as file:  # one that exists may have been edited
        file.write(toml_text(document))
    say(f"written to {target}\n")


def _catalogue_hints(problem: Problem) -> Iterator[str]:
    for label, variable in zip(problem.space.labels, problem.space.variables, strict=True):
        choices = variable.choices if isinstance(variable, Categorical) else ()
        if len(choices) > 1 and all(map(is_magnitude, choices)):
            yield (
                f"the choices of {label} are numbers, but have no order. If they are sizes,\n"
                f"  {{values = [{', '.join(map(str, sorted(choices)))}]}}\n"
                "lets the search follow their trend, which is much cheaper."
            )


def _hints(problem: Problem) -> Iterator[str]:
    """The `uses` that a command's placeholders suggest, unless it may read the point file."""
    labels = problem.space.labels
    for stage in (stage for stage in problem.declared if isinstance(stage, Command)):
        names = {parted(name, labels)[0] for _, text in stage.texts() for name in names_in(text)}
        used = [label for label in labels if label in names]
        whole = "point" in names or stage.appends_point(labels) or len(used) == len(labels)
        if stage.uses is None and not whole:
            yield (
                f"stage {stage.declared_name} names only some variables. "
                "To reuse its results, add\n"
                f"  uses = {json.dumps(used, ensure_ascii=False)}\n"
                "and list in needs every stage whose files it reads."
            )


def _check_settings(file: ProblemFile, at: Sequence[tuple[str, str]]) -> None:
    """Refuse now what `hierbb run` would refuse, and warn of what it would leave out."""
    settings = {key: file.settings[key] for key in _SEARCH_SETTINGS if key in file.settings}
    if at and "x0" not in settings:
        settings["x0"] = arguments.start_point(file, at)
    if "x0" in settings or np.isfinite(file.problem.space.box).all():
        settings.setdefault("budget", 1)  # noise needs one, which `hierbb run --budget` can give
        Run(file.problem, **settings).close()
    Deadline(file.settings.get("time_limit"))
    # `keep` is valid only with `folders` or a journal, so check all three. Nothing is written.
    places = [file.settings.get(key) for key in ("folders", "keep", "journal")]
    Folders(file.problem, *places)


def _once(core: Core, wanted: Collection[int], repeat: bool) -> Steps[None]:
    """The whole chain at each level. Noisy stages run on two seeds, which shows their scatter."""
    x, noisy = core.starts[0], core.problem.noisy
    stages = tuple(stage for stage in core.order.stages if stage in wanted)
    for depth in range(core.problem.depth, -1, -1):
        seeds = [Accuracy(depth, seed, (1,) * len(stages)) for seed in (1, 2)]
        accuracies = seeds[: 1 if depth else 2] if noisy else [Accuracy(depth)]
        yield from core.evaluate(Trial(x, "start", stages, accuracy=a) for a in accuracies)
    if noisy:
        samples = [r for r in core.fidelity.samples.values() if not r.accuracy.depth]
        publish(core, Evidence(core, x, samples, {}).estimate())
    if repeat:
        yield Trial(x, CONTROL, stages, accuracy=accuracies[0])
    for notice in dear_levels(core.fidelity):
        warn(notice)


class _OnePoint(Run):
    """A fit's error bars would take more points, and would say nothing at a start."""

    def _solver(self, settings: SolverSettings, ledger: Ledger, starts: list[Array]) -> Solver:
        return super()._solver(attrs.evolve(settings, jacobian=False), ledger, starts)

    def result(self) -> Result:
        return attrs.evolve(super().result(), fit=None)


def _evaluate(
    problem: Problem, x: Point, stages: Collection[int], storage: Mapping[str, Any], repeat: bool
) -> Result:
    once: Any = partial(_once, wanted=stages, repeat=repeat)
    places = {
        (s.declared_name, s.scenario and s.scenario.key): k for k, s in enumerate(problem.stages)
    }
    returned = {}
    with _OnePoint(problem, x, strategy=once, **storage) as chain:
        while (task := chain.ask()) is not None:
            k = places[task.stage, task.scenario_name]
            told = "".join(f", {w} {value}" for w, value in task.arguments.items() if w != SCENARIO)
            say(f"stage {_title(problem, k)}{told}")  # Before it runs, as it may take long.
            require_reader()
            reply = task.run()
            say(_describe(reply))
            if not reply.error:
                returned[k] = reply.returned
            chain.tell(task, reply)
        result = chain.result()
    for k, read in problem.wiring.simulators.items():
        if k in stages and result.calls[problem.declared_labels[k]] and returned.keys() >= {*read}:
            say(_formula(problem, k, result.x, returned))
    return result


def _title(problem: Problem, k: int) -> str:
    stage = problem.stages[k]
    where = f", scenario {visible(stage.scenario.name)}" if stage.scenario else ""
    return stage.declared_name + where


def _formula(problem: Problem, k: int, x: Point, returned: Mapping[int, Any]) -> str:
    """A formula is no task, so it is called once more to show its value."""
    stage, facts = problem.stages[k], {}
    if isinstance(function := getattr(stage, "fn", None), Formula):
        facts["formula"] = function.expression.text.strip()
    facts["needs"] = ", ".join(stage.needs)
    with suppress(Exception), np.errstate(all="ignore"):  # the run reports a failure
        given = {s: returned[s] for s in formulas.simulators(problem, k)}
        facts["returned"] = _returned(formulas.result(problem, k, x, given))
    for output in problem.produces[k]:
        if output.measured is not None:
            facts["measured"] = _brief(output.measured)
    return f"stage {_title(problem, k)}, a formula\n{_facts(facts)}"


def _describe(reply: Reply) -> str:
    facts = {
        "command": shlex.join(reply.argv),
        "printed": _tail(reply.printed),
        "errors": "\n".join(f"{log}: {line}" for log, line in reply.complaints),
        "returned": "" if reply.error else _returned(reply.returned),
        "time": f"{reply.seconds:.3g} s",
    }
    return _facts(facts)


def _facts(facts: Mapping[str, str]) -> str:
    lines = (
        f"  {name:<10}{textwrap.indent(fact, _INDENT).lstrip()}\n"
        for name, fact in facts.items()
        if fact
    )
    return "".join(lines)


def _tail(printed: str) -> str:
    lines = printed.strip().splitlines()
    return "\n".join(["..."] * (len(lines) > _LINES_SHOWN) + lines[-_LINES_SHOWN:])


def _returned(value: object) -> str:
    if isinstance(value, Mapping):
        return "\n".join(f"{name} = {_brief(entry)}" for name, entry in value.items() if name)
    return _brief(value)


def _brief(value: object) -> str:
    if not (isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind in "fc"):
        return reprlib.repr(value.tolist() if hasattr(value, "tolist") else value)
    if value.size <= _VALUES_SHOWN and value.ndim == 1:
        return f"[{', '.join(f'{number:.6g}' for number in value)}]"
    first, second, last = (f"{number:.6g}" for number in value.flat[[0, 1, -1]])
    shape = " x ".join(map(str, value.shape))
    gaps = f", {count} NaN" if (count := np.isnan(value).sum()) else ""
    return f"[{first}, {second}, ..., {last}] ({shape} values{gaps})"
