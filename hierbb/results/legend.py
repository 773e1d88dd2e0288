"""What a result needs of its problem to be read. The problem itself holds the user's code."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs

from hierbb.problem import Output, Point, Problem
from hierbb.results.misses import Miss, misses
from hierbb.results.positions import Position, positions


@attrs.frozen
class Legend:
    """The labels of a result, and how its best point stands to its limits and bounds."""

    title: str = ""
    #: That of the objective, and by output name those of all outputs.
    unit: str = ""
    units: Mapping[str, str] = attrs.Factory(dict)
    positions: Sequence[Position] = ()
    misses: Sequence[Miss] = ()

    @classmethod
    def of(cls, problem: Problem, x: Point, values: Mapping[str, Any]) -> Self:
        return cls(
            problem.title,
            common_unit(problem, problem.pieces),
            {output.name: unit for output in problem.outputs if (unit := problem.unit(output))},
            positions(problem.space, x),
            misses(problem, values),
        )

    def unit_of(self, name: str) -> str:
        """Of an output, or of one of its elements."""
        return self.units.get(name) or self.units.get(name.rpartition("[")[0], "")


def common_unit(problem: Problem, pieces: Sequence[Output]) -> str:
    """That of the worst of these. A sum of squares has not the unit of its pieces."""
    units = {"" if piece.squares else problem.unit(piece) for piece in pieces}
    return units.pop() if len(units) == 1 else ""
