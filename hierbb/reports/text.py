"""A run as text for the terminal."""

import time
from collections.abc import Collection, Sequence

from hierbb.problem import Problem
from hierbb.problem.text import visible
from hierbb.reports import design
from hierbb.reports.answer import answer_of, has_design
from hierbb.reports.spending import (
    cost_text,
    final_evaluations,
    own_failures,
    scenarios_by_stage,
    stage_costs,
)
from hierbb.reports.start_line import Form, start_line
from hierbb.reports.stored import StoredRun, duration_text
from hierbb.results.history import tally
from hierbb.results.result import effects_of, feasibility_text, objective_text, point_text
from hierbb.results.tables import format_table
from hierbb.running import Evaluation, Result
from hierbb.studies import Front

#: So many failures are shown, and so many running stages.
_ERRORS_SHOWN, _RUNNING_SHOWN = 5, 12


def report(
    result: Result,
    problem: Problem,
    freed: Collection[str] = (),
    form: Form = "any",
    front: Front | None = None,
) -> str:
    """The answer, its limits, its start, and what was paid. `freed` is as in `answer_of`."""
    points, answer = final_evaluations(result.history), answer_of(problem, result, freed)
    sections = [visible(problem.title)]
    if front is not None:
        sections += [
            str(front),
            f"The end with the best {visible(answer.objective)}:" * bool(front),
        ]
    if has_design(result):
        sections += ["\n".join([*design.headline(problem, result, answer), result.message])]
        sections += [*design.variables(result), design.limits(answer), design.changes(answer)]
        sections += map(design.by_scenario, answer.tables)
        sections += [f"With all digits, as a start:\n{start_line(problem.space, result.x, form)}"]
    else:
        sections.append(result.message)
    sections += [_stages(result), _totals(result, points), _errors(result, points, problem)]
    return "\n\n".join(filter(None, sections))


def glance(run: StoredRun) -> str:
    """A screenful on a run that is under way."""
    result, now, points = run.result, time.time(), final_evaluations(run.result.history)
    budget = f" of {cost_text(run.budget)} ({result.cost / run.budget:.0%})" if run.budget else ""
    lines = [
        *filter(None, [visible(run.problem.title)]),
        run.message,
        "",
        f"cost       {cost_text(result.cost)}{budget}",
        f"points     {tally(points)}",
    ]
    if result.history:
        lines.append(f"objective  {objective_text(result)}")
        lines.append(f"feasible   {feasibility_text(result)}")
        lines.append(f"x          {point_text(result)}")
    if rows := [[visible(r.stage), duration_text(now - r.since), r.task] for r in run.running]:
        lines += ["", format_table(["running", "for", "task"], rows[:_RUNNING_SHOWN])]
        lines += [f"and {len(rows) - _RUNNING_SHOWN} more"] * (len(rows) > _RUNNING_SHOWN)
    if failures := own_failures(points)[-_ERRORS_SHOWN:]:
        lines += ["", "recent failures"]
        lines += [f"  {item.stage}: {str(item.error).splitlines()[0][:200]}" for item in failures]
    return "\n".join(lines)


def _stages(result: Result) -> str:
    header = ["stage", "calls", "cost", "share", "rejected", "failed", "reused"]
    rows = [
        [
            visible(s.name),
            s.calls,
            cost_text(s.cost),
            f"{s.share:.0%}",
            s.rejected,
            s.failed,
            s.reused,
        ]
        for s in stage_costs(result)
    ]
    width = len(header) - (not result.reused)
    return format_table(header[:width], [list(map(str, row[:width])) for row in rows])


def _totals(result: Result, points: Sequence[Evaluation]) -> str:
    effects = effects_of(result)
    lines = [f"points     {len(points)}: {tally(points)}", f"cost       {cost_text(result.cost)}"]
    whole = result.cost + effects.saved + effects.skipped
    for saved, how in ((effects.skipped, "skipping scenarios"), (effects.saved, "interruption")):
        if saved:
            lines.append(
                f"saved      {'at least' if effects.unpriced else 'about'} {cost_text(saved)} "
                f"by {how}, {saved / whole:.0%} of the cost of whole chains"
            )
    if reused := effects.reuse:
        lines.append(
            f"reused     {sum(result.reused.values())} results, worth about {cost_text(reused)}"
        )
    if result.folder is not None:
        lines.append(f"folder     {result.folder}")
    return "\n".join(lines)


def _errors(result: Result, points: Sequence[Evaluation], problem: Problem) -> str:
    """Without the one that the message quotes."""
    declared = {name: scenario.stage for name, scenario in scenarios_by_stage(problem).items()}
    latest = {declared.get(item.stage, item.stage): item.error for item in own_failures(points)}
    new = [(stage, error) for stage, error in latest.items() if f": {error}" not in result.message]
    return "\n".join(f"last failure of {stage}: {error}" for stage, error in new[:_ERRORS_SHOWN])
