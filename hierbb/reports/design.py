"""A design, its limits and its start, as text for the terminal."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from hierbb.problem import Problem
from hierbb.problem.text import visible
from hierbb.reports.answer import Answer
from hierbb.reports.margins import Margin, leading, vector_tallies
from hierbb.reports.scenarios import Column, Table
from hierbb.results.figures import in_ascii, with_unit
from hierbb.results.result import feasibility_text, legend_of, objective_text, value_texts
from hierbb.results.tables import format_table
from hierbb.running import Result

#: The table of limits has so many elements of one vector, and so many rows that are slack.
_ELEMENTS_SHOWN, _SLACK_SHOWN = 5, 20
#: The answer has so many misses, and so many variables stand against their start.
_MISSES_SHOWN, _CHANGES_SHOWN = 5, 20
#: A table has rows for so many scenarios, or for each that is a worst one, in this width.
_SCENARIOS_SHOWN, _WIDTH = 12, 100


def headline(problem: Problem, result: Result, answer: Answer, feasible: str = "") -> list[str]:
    lines = []
    if problem.objective is not None and result.fun is not None:
        aim = "maximized" if problem.objective.maximize else "minimized"
        where = f", worst in scenario {answer.scenario}" if answer.scenario else ""
        name = visible(f"{answer.objective}, {aim}{where}")
        lines.append(f"objective  {objective_text(result)}  ({name})")
    elif partial := [(c, c.cells[c.worst]) for c in _pieces(answer) if c.worst]:
        column, cell = partial[0]
        where = visible(f"{column.name} in scenario {cell.scenario}")
        lines.append(
            f"objective  not complete: {where} is {with_unit(cell.value_text, column.unit)}"
        )
    if feasible or result.feasible or not (missed := legend_of(result).misses):
        return [*lines, f"feasible   {feasible or feasibility_text(result)}"]
    more = [f"and {len(missed) - _MISSES_SHOWN:,} more"] * (len(missed) > _MISSES_SHOWN)
    return [
        *lines,
        "feasible   no: " + f"\n{'':15}".join([*map(str, missed[:_MISSES_SHOWN]), *more]),
    ]


def _pieces(answer: Answer) -> list[Column]:
    return [column for table in answer.tables for column in table.columns if column.is_objective]


def variables(result: Result) -> Iterator[str]:
    texts, reasons = value_texts(result), result.fit.reasons if result.fit else {}
    rows = [
        [p.name, texts[p.name], p.unit, in_ascii(p.bounds), p.remark or reasons.get(p.name, "")]
        for p in legend_of(result).positions
    ]
    yield _table(["variable", "value", "unit", "bounds", ""], rows, left=(0, 2, 4))
    if result.fit is not None:
        yield visible(result.fit.message)


def limits(answer: Answer) -> str:
    """What is violated comes first, and then what binds."""
    if not (rows := leading(answer.margins, _ELEMENTS_SHOWN)):
        return ""
    room = sum(margin.state != "slack" for margin in rows) + _SLACK_SHOWN
    header = ["constraint", "value", "limit", "margin", "unit", "worst scenario", ""]
    notes = [f"{visible(name)}: {own}" for name, own in vector_tallies(answer.margins).items()]
    notes += [f"and {len(rows) - room:,} more that are slack"] * (len(rows) > room)
    return "\n".join([_table(header, map(_row, rows[:room]), left=(0, 4, 5, 6)), *notes])


def _row(margin: Margin) -> list[str]:
    return [
        margin.label,
        in_ascii(margin.value_text) or "-",
        in_ascii(margin.limit),
        margin.distance_text or "-",
        margin.unit,
        margin.scenario or "",
        "" if margin.state == "slack" else margin.state,
    ]


def changes(answer: Answer) -> str:
    header = ["", "start", "final", "unit", ""]
    rows = [c._replace(final=in_ascii(c.final)) for c in answer.changes[: _CHANGES_SHOWN + 1]]
    table = [_table(header, rows, left=(0, 3, 4))] if rows else []
    table += [f"and {more:,} more variables"] if (more := len(answer.changes) - len(rows)) else []
    return "\n".join(filter(None, [*table, answer.start_note]))


def by_scenario(table: Table, among: Collection[str] | None = None) -> str:
    """The margins of the scenarios, or of those `among`."""
    names = [name for name in table.scenarios if among is None or name in among]
    if len(names) < 2:
        return ""
    shown = names[: max(_SCENARIOS_SHOWN, len({column.worst for column in table.columns}))]
    units = any(column.unit for column in table.columns)
    first = ["scenario", *[""] * units, *map(visible, shown)]
    blocks = [[first]]
    for column in table.columns:
        marked = (_figure(column.cells[s]) + " *"[s == column.worst] for s in shown)
        cells = [f"{visible(column.name)} ", *[f"{visible(column.unit)} "] * units, *marked]
        if blocks[-1][1:] and sum(max(map(len, c)) + 2 for c in [*blocks[-1], cells]) > _WIDTH:
            blocks.append([first])
        blocks[-1].append(cells)
    rows = [list(zip(*block, strict=True)) for block in blocks]
    notes = ["* is the worst. Limits show their margins"]
    notes += [", and the objective its values"] * any(c.is_objective for c in table.columns)
    if len(shown) < len(names):
        notes.append(f".\nThese are the tightest {len(shown)} of {len(names):,} scenarios")
    for state in ("violated", "not computed") if among is None else ("violated",):
        if count := table.count(state):
            notes.append(f".\nIn {count:,} of the scenarios, an output is {state}")
    return "\n\n".join(format_table(own[0], own[1:]) for own in rows) + f"\n{''.join(notes)}."


def _figure(cell: Margin) -> str:
    return cell.distance_text or cell.value_text or "-"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int]) -> str:
    """Without the columns that are empty."""
    cells = [list(map(visible, row)) for row in rows]
    kept = [k for k in range(len(header)) if any(row[k] for row in cells)]
    first, *rest = ([row[k] for k in kept] for row in [header, *cells])
    return format_table(first, rest, [place for place, k in enumerate(kept) if k in left])
