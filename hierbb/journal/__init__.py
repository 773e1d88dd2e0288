"""The journal: one synced line per finished stage. This is its format.

Each line is a strict JSON object in ASCII. It ends with `,"crc":"xxxxxxxx"}`, the CRC-32 of the
line's bytes before that comma in lower-case hex, so an edited or reformatted line is refused. CRLF,
blank lines and a UTF-8 byte-order mark are accepted.

A journal has version 3 if it has a formula, `least_squares`, `scenarios`, a `Discrete` or a limit
that is an array, or has held other stages, outputs or bounds; else 2 if a stage has `noisy`,
`fidelities`, `uses` or `protocol`; and else 1. `tests/fixtures/` has an example of each.

The header
----------
format, version: "hierbb journal", as the first key, and 1, 2 or 3.
seed: the first run's, drawn at random if it had none.
problem.named: whether the variables were a dict.
problem.variables: for each `name`, `kind`, and that kind's arguments. "real" and "integer" have
    `low`, `high` and, where set, `step`, `log` and `period`. "discrete" has `values`.
    "categorical" has `choices`, and its value in `x` is the index of the choice.
problem.linear: if there are linear constraints: for each row its coefficients (fixed variables are
    folded into the limit), its upper limit, and whether it is an equality.
problem.stages: for each `name`, `cost`, `needs`, `identity`, `outputs` and, if it has any,
    `scripts` (digests by name).
problem.labels: if there are any: the `title`, and units by name in `variables` and `outputs`. No
    result rests on them, and a release that does not know the key passes over it.
problem.surrogate: if the run has one: its `stages`, in the same form.
A stage's identity: `version`; for a command also `argv`, `append_point`, `templates` (digests),
    `env` (digests, if any), `rows` (if set), `outputs`, `result` and `missing`.
A stage's outputs: for each `name`, and where not the default `is_objective`, `maximize`, `lower`,
    `upper`, `tol`, `relaxable` and `pieces` (of a minimax objective).

A record
--------
n: its number, from 1.
kind: "result", "known" (not paid for) or "asked" (given out by `Run.ask`).
x: all variables, in declared order.
stage, step: the stage, and the step that proposed the point. A "control run" repeats a point and
    leaves its values as they were. A surrogate's stage has `surrogate.` before its name.
values: by output name, a number or a list, as the stage gave it.
cost: what the stage cost.
asks: how often this solver had been asked for a task. Replay asks as often.
first, if true: the stage opens an item of the history.
closed, if true: the stage was stopped before its end.
rejected, if true: with `closed`, the program skipped its other outputs, and is not run there again.
epoch, if true: a fresh solver began here, given all earlier records.
retry, if true: with `epoch`, the points that had failed may run again.
error, optional: why the stage failed.
handed, optional: the return value, if a later stage needs it.
problem, optional: a new declaration, after a change that is allowed.

In versions 1 and 2, a changed declaration goes along with the next record. Until there is one,
readers find it in `.run.jsonl.declared`, beside `run.jsonl`. Without that file they use the limits
of the last record.

Version 2 adds
--------------
problem.confidence: of a noisy problem, the option's value.
A stage's costs: with `fidelities`, the cost of each level. `cost` is the last.
In identity, where set: `noisy`, `fidelities` (the levels), `uses` (the names) and `protocol`.
In outputs: `probability`, if true.
accuracy: of a sample, `depth` (levels below the last), `seed` (the first stage's, from which the
    others' follow) and `counts` (by stage).
line, optional: under NOMAD's protocol, the line that the program printed.
errors, optional: by output name, the standard error that the stage reported.
reused, rejected, if true: the result is another trial's; it ruled the point out on an estimate.
kind "estimate": a recommended `x`, with no result of a stage. Its `estimate` has `values`, `errors`
    and `freedom` (degrees of freedom, or for a probability the replications) by output name, and
    `spent`, `confirmed` and `reached`.

Version 3 adds
--------------
In identity: `formula`, if true; `scenario`, the scenario's value as plain data, with a digest for
    an array of over 100 numbers.
A stage's of: each scenario is a stage, and this has the declared stage's name and the scenario's.
    `needs` has declared names.
fulfilled, late, if true: with scenarios, the trial has now run all that it asked for; it was over
    before this result came.
A stage's slot: on every stage, once the journal has held other stages, outputs or bounds; before
    that it is the stage's index. A record belongs to the `problem` before it, and holds for a later
    one that has a stage of that name and slot, and admits its `x`.
A stage's folder: if true, and the problem has slots, a formula, scenarios, `least_squares` or a
    limit that is an array: it works in a folder.
In outputs: `squares`, `measured` and `sigma`, where set. Those two, `lower`, `upper` and `tol` may
    be an `$array`. Complex data have a last axis for their two parts.
In values: a vector of more than 16 numbers is an `$array`.
response, optional: what the stage returned, if a formula needs it: a flat `vector` of doubles, and
    its `layout`. A `reused` record has that of the result that it reuses.
A formula's "result": it is `closed` and has no values. The trial ran its formulas before any
    simulator.
kind "judged": a formula's `values` or `error` at `x`, written after the responses that it read.
    Only `load` uses these, and takes the last for each point. A resumed run computes them anew and
    appends those that differ; if it is killed in that one write, old ones stay until the next.
kind "declared": only a new `problem`.
version, beside problem: 3. An older journal moves to version 3 with such a record.

Layouts
-------
A layout is a `$tuple` whose first item is its kind. It takes numbers from the vector in order, a
complex one as two. A type is "float", "int", "complex" or a NumPy `dtype`. The further items are:

constant: the value.
number, numbers: the type; for `numbers`, "list" or "tuple" before it and the length after it.
array, masked: the type and the shape. A masked element is NaN.
items: "list" or "tuple", and the layouts of the items.
entries: "dict", "mapping", "namespace", or `tuple:` or `class:` with `module:name`, which is never
    imported; the keys; and their layouts.
table: a structured array's shape, its fields' names, and their layouts.
pandas: "Series" or "DataFrame", and the layouts of its data, index, name and index's name.

What JSON lacks
---------------
In `problem`, `values`, `handed` and `response`, it is an object with one key:

$float: "nan", "inf" or "-inf".
$tuple: the items.
$dict: `[key, value]` pairs, where some key is not text or starts with `$`.
$path: the path.
$array, $scalar: `dtype` (such as "<f8"), `shape`, and `data`: the bytes in C order, in base64.
"""

from hierbb.journal.file import Unwritable
from hierbb.journal.journal import Journal, read_journal
from hierbb.journal.schema import Entry, Kind

__all__ = ["Entry", "Journal", "Kind", "Unwritable", "read_journal"]
