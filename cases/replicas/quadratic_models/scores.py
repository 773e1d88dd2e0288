"""The runs of a study as data profiles."""

import math
from collections.abc import Mapping, Sequence
from statistics import stdev

from attrs import frozen

from cases.problems.literature_case import Published
from cases.replicas.quadratic_models.runs import Outcome, Study
from hierbb.studies.profiles import Profile


@frozen
class Scores:
    study: Study
    outcomes: Sequence[Outcome]
    goals: Mapping[str, float]
    """By problem, the value that solves it."""

    @property
    def groups(self) -> dict[str, Sequence[Published]]:
        return {"all": self.study.cases, **self.study.groups}

    def profile(self, cases: Sequence[Published], variant: str, seed: int | None = None) -> Profile:
        names = {case.name for case in cases}
        costs = [
            run.cost_to(self.goals[run.problem])
            for run in self.outcomes
            if run.problem in names and run.variant == variant and seed in (None, run.seed)
        ]
        return Profile(tuple(sorted(filter(math.isfinite, costs))), len(costs))

    def gain(self, cases: Sequence[Published], variant: str) -> tuple[float, float]:
        """The share solved beyond the first variant's, and its standard error over the seeds."""
        base = next(iter(self.study.variants))
        gains = [
            self.profile(cases, variant, seed).share() - self.profile(cases, base, seed).share()
            for seed in range(self.study.seeds)
        ]
        error = stdev(gains) / math.sqrt(len(gains)) if len(gains) > 1 else math.nan
        return sum(gains) / len(gains), error
