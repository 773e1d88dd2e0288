"""A run's accounts: entering each stage's receipt, and building the history and the result."""

import math
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path

import attrs

from hierbb.evaluation import Fidelity, Key, Record, Trial
from hierbb.evaluation.trial import CONTROL, key_for
from hierbb.execution.outputs import ABSENT, Receipt
from hierbb.problem import Array, Point, Problem
from hierbb.results.history import Evaluation, Outcome, choice_names, flattened
from hierbb.results.result import MESSAGES, Result, Status
from hierbb.running.outages import PATIENCE, Outages

#: The name of a fidelity, and a point. At most one trial is open at each.
Address = tuple[str, Key]


@attrs.define(eq=False)
class OpenTrial:
    """A trial under way, with what its stages have given and cost so far."""

    trial: Trial
    fidelity: Fidelity
    record: Record
    #: The step that first proposed the point. A resumed solver may propose it again by another.
    step: str
    cost: float = 0.0
    last: Receipt | None = None
    #: The stage that is out.
    stage: int = -1

    @property
    def key(self) -> Address:
        return self.fidelity.name, self.record.key

    @property
    def is_cut_off(self) -> bool:
        return self.trial.cutoff(self.record)

    def next_stage(self) -> int | None:
        return self.trial.next_stage(self.record, self.fidelity.problem)

    def prices(self, stages: Iterable[int]) -> list[float | None]:
        return self.fidelity.budget.prices(stages)


class Ledger:
    """A run's fidelities and its history. Of a lower fidelity, only costs reach the result."""

    def __init__(self, problem: Problem, limit: float | None) -> None:
        self.fidelities = Fidelity.all_of(problem, limit)
        self.truth = self.fidelities[0]
        self.problem, self.cache, self.budget = problem, self.truth.cache, self.truth.budget
        self.history: list[Evaluation] = []
        self.outages = Outages()
        self._choices = choice_names(problem.space)

    def fidelity(self, name: str) -> Fidelity:
        return next(fidelity for fidelity in self.fidelities if fidelity.name == name)

    def point(self, x: Array) -> Point:
        space = self.problem.space
        return space.to_user(space.expand(x))

    def open(self, trial: Trial) -> OpenTrial:
        """Begin a trial from what is known at its point."""
        fidelity = trial.fidelity or self.truth
        blank = Record(trial.x, key_for(trial.x, trial.step))
        record = blank if trial.step == CONTROL else fidelity.cache.at(trial.x)
        return OpenTrial(trial, fidelity, record, trial.step)

    def enter(self, active: OpenTrial, receipt: Receipt, *, paid: bool = True) -> None:
        """Add one stage's outputs to the trial's record, and charge its cost."""
        stage, fidelity = receipt.stage, active.fidelity
        record = active.record.learn(fidelity.problem.produces[stage], receipt.values)
        if receipt.error is not None:
            record = attrs.evolve(record, failed=True)
        elif not receipt.closed:
            record = attrs.evolve(record, done=record.done | {stage})
        active.record, active.last = record, receipt
        active.cost += receipt.cost
        if paid:
            fidelity.budget.charge(stage, receipt.cost)
            self.outages.note(fidelity, active.step, record, receipt)
        if any(fidelity.problem.needs):
            fidelity.keep(record, {} if receipt.handed is ABSENT else {stage: receipt.handed})

    def close(self, active: OpenTrial) -> Evaluation | None:
        """End a trial. One that ran no stage leaves no trace, and only the truth has a history."""
        if active.last is None:
            return None
        record, stages = active.record, self.problem.stages
        if active.step != CONTROL:
            active.fidelity.cache.store(record)
        self.outages.judge(active.fidelity, active.step, active.last)
        if active.fidelity is not self.truth:
            return None
        outcome = Outcome.COMPLETE if len(record.done) == len(stages) else Outcome.INTERRUPTED
        evaluation = Evaluation(
            x=self.point(record.x),
            values=flattened(record.values),
            cost=active.cost,
            spent=self.budget.spent,
            outcome=Outcome.FAILED if record.failed else outcome,
            stage=stages[active.last.stage].name,
            error=active.last.error,
            step=active.step,
            feasible=record.holds(self.problem.constraints),
            fun=self.fun(record),
            violation=self._violation(record),
            choices=self._named_choices(record.x),
        )
        self.history.append(evaluation)
        return evaluation

    def clear_failures(self) -> None:
        """Let the failed points run again. The history keeps their failures, and the cost stays."""
        for fidelity in self.fidelities:
            for record in [record for record in fidelity.cache if record.failed]:
                fidelity.cache.store(attrs.evolve(record, failed=False))

    def fun(self, record: Record) -> float | None:
        objective = self.problem.objective
        if objective is None or record.f == math.inf:
            return None
        return -record.f if objective.maximize else record.f

    def result(self, status: Status, x0: Array, folder: Path | None = None) -> Result:
        problem, best = self.problem, self.cache.best or Record(x0)
        names = [label for chain in problem.chains for label in chain.labels]
        budgets = [fidelity.budget for fidelity in self.fidelities]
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
            calls=dict(zip(names, (k for b in budgets for k in b.calls), strict=True)),
            costs=dict(zip(names, (c for b in budgets for c in b.costs), strict=True)),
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
        if status is Status.BROKEN:
            yield str(self.outages.cause)
            return
        solved = best.solves(self.problem)
        if not solved and self.problem.objective is None:
            yield "The problem has no objective, so every output is a constraint."
        if status is not Status.INFEASIBLE and not best.holds(self.problem.constraints):
            yield "No feasible point was found."
        failures = [evaluation for evaluation in self.history if evaluation.error]
        streak = sum(1 for _ in takewhile(lambda e: e.error, reversed(self.history)))
        if solved and streak >= PATIENCE:
            yield f"But the last {streak} evaluations all failed, so it may have stopped short."
        if failures and (not solved or streak >= PATIENCE):
            yield (
                f"{len(failures)} of {len(self.history)} evaluations failed; once the cause is "
                "mended, `retry` lets a resumed run try them again. The last was in stage "
                f"{failures[-1].stage!r}: {failures[-1].error}"
            )
