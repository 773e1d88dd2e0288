"""A run as one web page that needs no other file."""

import base64
import hashlib
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

import jinja2

from hierbb import __version__
from hierbb.problem import Problem, Scenario
from hierbb.problem.text import visible
from hierbb.reports import scenarios, spending
from hierbb.reports.answer import answer_of, has_design
from hierbb.reports.charts import fit_charts, front_chart, progress_charts
from hierbb.reports.margins import leading, vector_tallies
from hierbb.reports.responses import response_charts
from hierbb.reports.start_line import Form, start_line
from hierbb.reports.stored import StoredRun, jsonable
from hierbb.results.figures import titled
from hierbb.results.history import LISTED, Values, abridged, plain_point, tally, unflattened
from hierbb.results.legend import Legend
from hierbb.results.result import (
    effects_of,
    feasibility_text,
    legend_of,
    objective_name,
    objective_text,
    value_texts,
)
from hierbb.running import Evaluation, Status
from hierbb.studies import Front

#: The page lists so many causes of failure, and the table so many characters of a message.
CAUSES, MESSAGE = 30, 200
#: The table of limits has so many elements of one vector.
ELEMENTS = 10
_TRUST = {
    Status.CONVERGED: "No small change of the design was found to be better. That is a local "
    "answer: another start may find a better one.",
    Status.TARGET: "The run stopped as soon as it was good enough, so a better design may exist.",
    Status.FEASIBLE: "The run stopped at the first design that met all limits.",
    Status.STORED: "Why the run ended is not known, since its status file is missing or stale.",
}
#: The units whose zero is arbitrary, so that a percentage of a limit means nothing.
_LEVEL = re.compile(r"db|(?:[\u00b0\u00ba]|deg(?:rees?)?) ?[cf]|[\u2103\u2109]|celsius|ph$", re.I)
_UNFINISHED = "The search could have gone on, so a better design may exist."


def page(run: StoredRun, front: Front | None = None, form: Form = "any") -> str:
    result, points = run.result, spending.final_evaluations(run.result.history)
    problem, legend, found = run.problem, legend_of(result), has_design(result)
    answer = answer_of(problem, result)
    feasibility = "no" if legend.misses and not result.feasible else feasibility_text(result)
    source = files("hierbb.reports")
    style, script = (source.joinpath(f"page.{end}").read_text("utf-8") for end in ("css", "js"))
    templates = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_printable,
    )
    templates.filters |= {"cost": spending.cost_text}
    templates.tests |= {"proportional": lambda unit: not _LEVEL.match(unit)}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.from_string(source.joinpath("page.html").read_text("utf-8")).render(
        run=run,
        result=result,
        title=problem.title or run.journal.stem,
        objective=problem.objective,
        value=objective_text(result),
        feasibility=feasibility if found else "not known",
        trust=_TRUST.get(run.status, _UNFINISHED) if result.success else "",
        answer=answer,
        misses=legend.misses,
        margins=leading(answer.margins, ELEMENTS) if found else [],
        tallies=vector_tallies(answer.margins),
        skips=bool(problem.scenario_stages),
        positions=legend.positions if found else [],
        values=value_texts(result),
        start=start_line(problem.space, result.x, form) if found else "",
        responses=[*fit_charts(result), *response_charts(problem, result, answer)],
        front=front and front_chart(front),
        progress=list(progress_charts(problem, result)),
        stages=spending.stage_costs(result),
        effects=effects_of(result),
        causes=spending.causes(points, problem),
        most_causes=CAUSES,
        most_margins=LISTED,
        count=len(points),
        tally=tally(points),
        table=_table(problem, legend, points),
        style=style,
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )


def _printable(value: object) -> object:
    """Control characters are shown, as on the terminal. Markup is of another type."""
    return "\n".join(map(visible, value.expandtabs().splitlines())) if type(value) is str else value


def _accuracy(point: Evaluation, declared: Mapping[str, Scenario]) -> str:
    """A stage's scenarios share one entry."""
    told = (
        f"{word} of {declared[stage].stage if stage in declared else stage} {value}"
        for stage, own in point.accuracy.items()
        for word, value in own.items()
    )
    return ", ".join(dict.fromkeys(told))


def _without(values: Mapping[str, Any], names: set[str]) -> Mapping[str, Any]:
    if not names:
        return values
    return Values({k: values[k] for k in values if names.isdisjoint((k, k.rpartition("[")[0]))})


def _table(
    problem: Problem, legend: Legend, points: Sequence[Evaluation]
) -> list[tuple[str, list[Any]]]:
    """By column. Pairs, since a variable may have the name of another column."""
    designs = [plain_point(point) for point in points]
    apart = {output.name for output in problem.outputs if problem.scenarios[output.stage]}
    listed = [abridged(_without(unflattened(point), apart))[0] for point in points]
    names = dict.fromkeys(name for values in listed for name in values)
    outputs = {k: (titled(k, legend.unit_of(k)), [own.get(k) for own in listed]) for k in names}
    whole, declared = {o.name for o in problem.outputs}, spending.scenarios_by_stage(problem)
    accuracies = [_accuracy(point, declared) for point in points]
    columns: list[tuple[str, list[Any]]] = [
        ("point", list(range(1, len(points) + 1))),
        ("outcome", [point.outcome.value for point in points]),
        *[("accuracy", accuracies)] * any(accuracies),
        ("feasible", ["yes" if point.feasible and not point.error else "" for point in points]),
        *_total(problem, legend, points, names),
        *(column for k, column in outputs.items() if k in whole),
        *scenarios.worst_by_point(problem, points).items(),
        *((titled(p.name, p.unit), [own[p.name] for own in designs]) for p in legend.positions),
        *(column for k, column in outputs.items() if k not in whole),  # elements of vectors
        ("cost", [point.cost for point in points]),
        ("last stage", [point.stage for point in points]),
        ("step", [point.step for point in points]),
        ("error", [(point.error or "")[:MESSAGE] for point in points]),
    ]
    return [(name, jsonable(values)) for name, values in columns]


def _total(
    problem: Problem, legend: Legend, points: Sequence[Evaluation], shown: Collection[str]
) -> Iterator[tuple[str, list[Any]]]:
    """The column of an objective that is made of pieces. A worst scenario has its own."""
    pieces = problem.pieces
    if pieces and (pieces[0].squares or not all(problem.scenarios[p.stage] for p in pieces)):
        name, values = objective_name(pieces, problem.entry), [point.fun for point in points]
        if name not in shown and any(value is not None for value in values):
            yield titled(name, legend.unit), values
