"""The books of a run: what is known, what was paid, and the history that users read."""

import math
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import attrs

from hierbb.evaluation import Budget, Cache, Key, Record
from hierbb.execution.calling import snapshot
from hierbb.execution.outputs import ABSENT, Receipt
from hierbb.problem import Array, Point, Problem
from hierbb.results.history import Evaluation, Outcome, choice_names, flattened
from hierbb.results.result import MESSAGES, Result, Status

#: So many failures in a row at the end of a run suggest that a simulator went down.
OUTAGE = 10


@attrs.define
class Visit:
    """The stages that one trial has run at its point."""

    record: Record
    step: str
    cost: float = 0.0
    last: Receipt | None = None


class Ledger:
    def __init__(self, problem: Problem, budget: float | Budget | None) -> None:
        """A `Budget` is that of another ledger, whose purse this one shares."""
        self.problem = problem
        self.cache = Cache(problem)
        costs = [stage.declared_cost for stage in problem.stages]
        self.budget: Budget = (
            budget.beside(costs) if isinstance(budget, Budget) else Budget(budget, costs)
        )
        #: The books of the static surrogate. Only its costs reach the result.
        self.twin = None if problem.twin is None else Ledger(problem.twin, self.budget)
        self.history: list[Evaluation] = []
        self._choices = choice_names(problem.space)
        #: By point and stage: return values that a stage yet to run there needs.
        self._handed: dict[Key, dict[int, Any]] = {}

    @property
    def sides(self) -> list["Ledger"]:
        """This ledger and its twin's, so that a `twin` flag is an index."""
        return [self] if self.twin is None else [self, self.twin]

    def point(self, x: Array) -> Point:
        space = self.problem.space
        return space.to_user(space.expand(x))

    def inputs(self, record: Record, stage: int) -> dict[str, Any]:
        handed = self._handed.get(record.key, {})
        return {
            self.problem.stages[need].name: snapshot(handed[need])
            for need in self.problem.needs[stage]
            if need in handed
        }

    def lost(self, record: Record, stage: int) -> list[int]:
        """The stages whose return values `stage` needs, and which are not at hand."""
        handed = self._handed.get(record.key, {})
        return [need for need in self.problem.needs[stage] if need not in handed]

    def enter(self, visit: Visit, receipt: Receipt, *, paid: bool = True) -> None:
        """Book one stage."""
        stage, record = receipt.stage, visit.record
        record = record.learn(self.problem.produces[stage], receipt.values)
        if receipt.error is not None:
            record = attrs.evolve(record, failed=True)
        elif not receipt.closed:
            record = attrs.evolve(record, done=record.done | {stage})
        visit.record, visit.last = record, receipt
        visit.cost += receipt.cost
        if paid:
            self.budget.charge(stage, receipt.cost)
        if any(self.problem.needs):
            self._hand_on(record, receipt)

    def close(self, visit: Visit) -> Evaluation | None:
        """End a visit. One that ran no stage leaves no trace, and a twin's no history."""
        if visit.last is None:
            return None
        record, stages = visit.record, self.problem.stages
        self.cache.store(record)
        if record.twin:
            return None
        outcome = Outcome.COMPLETE if len(record.done) == len(stages) else Outcome.INTERRUPTED
        evaluation = Evaluation(
            x=self.point(record.x),
            values=flattened(record.values),
            cost=visit.cost,
            spent=self.budget.spent,
            outcome=Outcome.FAILED if record.failed else outcome,
            stage=stages[visit.last.stage].name,
            error=visit.last.error,
            step=visit.step,
            feasible=record.holds(self.problem.constraints),
            fun=self.fun(record),
            violation=self._violation(record),
            choices=self._named_choices(record.x),
        )
        self.history.append(evaluation)
        return evaluation

    def forgive(self) -> None:
        """Let the failed points run again. The history keeps their failures, and the cost stays."""
        for side in self.sides:
            for record in [record for record in side.cache if record.failed]:
                side.cache.store(attrs.evolve(record, failed=False))

    def fun(self, record: Record) -> float | None:
        objective = self.problem.objective
        if objective is None or record.f == math.inf:
            return None
        return -record.f if objective.maximize else record.f

    def result(self, status: Status, x0: Array, folder: Path | None = None) -> Result:
        problem, best = self.problem, self.cache.best or Record(x0)
        names = [label for chain in problem.chains for label in chain.labels]
        known = [c.name for c in problem.constraints if c.name in best.values]
        return Result(
            x=self.point(best.x),
            fun=self.fun(best),
            constraints=flattened({name: best.values[name] for name in known}),
            violation=self._violation(best),
            feasible=best.holds(problem.constraints),
            success=best.solves(problem),
            status=status,
            message=" ".join(self._remarks(status, best)),
            cost=self.budget.spent,
            calls=dict(zip(names, (k for s in self.sides for k in s.budget.calls), strict=True)),
            costs=dict(zip(names, (c for s in self.sides for c in s.budget.costs), strict=True)),
            folder=folder,
            history=tuple(self.history),
        )

    def _named_choices(self, x: Array) -> dict[str, str] | None:
        if not self._choices:
            return None
        space = self.problem.space
        full = space.expand(x)
        names = ((space.labels[k], own[int(full[k])]) for k, own in self._choices.items())
        return {label: name for label, name in names if name is not None}

    def _violation(self, record: Record) -> float | None:
        names = [constraint.name for constraint in self.problem.constraints]
        if any(name not in record.excess for name in names):
            return None
        violated = [name for name in names if record.excess[name]]
        h = sum(c * c for name in violated for c in record.rows[name].tolist() if c > 0)
        return max(h, math.ulp(0)) if violated else 0.0

    def _remarks(self, status: Status, best: Record) -> Iterator[str]:
        if status is Status.BUDGET and not self.history:
            chain = sum(stage.declared_cost or 0 for stage in self.problem.stages)
            yield f"The budget of {self.budget.limit:g} does not cover one chain ({chain:g})."
            return
        yield MESSAGES[status]
        solved = best.solves(self.problem)
        if not solved and self.problem.objective is None:
            yield "The problem has no objective, so every output is a constraint."
        if status is not Status.INFEASIBLE and not best.holds(self.problem.constraints):
            yield "No feasible point was found."
        failures = [evaluation for evaluation in self.history if evaluation.error]
        streak = sum(1 for _ in takewhile(lambda e: e.error, reversed(self.history)))
        if solved and streak >= OUTAGE:
            yield f"But the last {streak} evaluations all failed, so it may have stopped short."
        if failures and (not solved or streak >= OUTAGE):
            yield (
                f"{len(failures)} of {len(self.history)} evaluations failed; once the cause is "
                "mended, `retry` lets a resumed run try them again. The last was in stage "
                f"{failures[-1].stage!r}: {failures[-1].error}"
            )

    def _hand_on(self, record: Record, receipt: Receipt) -> None:
        """Return values can be large, so keep each only while a stage may still ask for it."""
        handed = self._handed.pop(record.key, {})
        if receipt.handed is not ABSENT:
            handed[receipt.stage] = receipt.handed
        wanted: set[int] = set()
        files_wanted = False  # if so, a deleted folder makes the stages that filled it run again
        for stage in reversed(range(0 if record.failed else record.horizon(self.problem) + 1)):
            uses_folder = self.problem.stages[stage].uses_folder
            again = (stage in wanted and stage not in handed) or (files_wanted and uses_folder)
            if stage not in record.done or again:
                wanted.update(self.problem.needs[stage])
                files_wanted |= uses_folder
        if kept := {stage: value for stage, value in handed.items() if stage in wanted}:
            self._handed[record.key] = kept
