"""The mixed forms of the pressure vessel and the speed reducer."""

import numpy as np
from attrs import evolve, frozen

import hierbb as hb
from cases.problems import find
from cases.problems.case import Array, Case


@frozen
class Mixed:
    case: Case
    #: By variable; 0 for a real one.
    steps: tuple[float, ...]

    def problem(self) -> hb.Problem:
        bounds = zip(self.case.lower.tolist(), self.case.upper.tolist(), self.steps, strict=True)
        variables = [
            hb.Integer(low, high) if step == 1 else hb.Real(low, high, step=step or None)
            for low, high, step in bounds
        ]
        return hb.Problem(variables, self.case.problem().stages)

    def starts(self, count: int) -> list[Array]:
        """The case's own starts, rounded to the steps."""
        steps = np.array(self.steps)
        return [
            np.where(steps > 0, np.round(x / np.where(steps > 0, steps, 1)) * steps, x)
            for x in self.case.starts(count)
        ]


_VESSEL = evolve(
    find("pressure_vessel"), best=6059.714, optimum=[0.8125, 0.4375, 42.098446, 176.636596]
)
DESIGNS = {
    "pressure_vessel": Mixed(_VESSEL, (0.0625, 0.0625, 0, 0)),
    "speed_reducer": Mixed(evolve(find("speed_reducer"), best=2994.471), (0, 0, 1, 0, 0, 0, 0)),
}
