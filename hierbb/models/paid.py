"""All exact numbers that a run has paid for, from finished chains or not, ready to be fitted."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hierbb.evaluation import Key, Record, key_of
from hierbb.evaluation.long_rows import LONG
from hierbb.models.samples import Samples
from hierbb.problem import Array, Problem
from hierbb.problem.responses import Layout

Name = TypeVar("Name", str, int)


class Paid:
    """A stage gives one sample for each value of the variables that it depends on."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._outputs = problem, {output.name: output for output in problem.outputs}
        self._squares = [piece for piece in problem.pieces if piece.squares]
        self._summed = np.asarray(problem.depends[[p.stage for p in self._squares]].any(axis=0))
        #: By output name: its finite rows. A piece of a sum of squares has the whole sum here.
        self.rows: dict[str, Samples] = {}
        #: By the name of such a piece: its residuals.
        self.residuals: dict[str, Samples] = {}
        #: By stage that a formula reads: its responses and their layout, if that never changed.
        self.responses: dict[int, Samples] = {}
        self.layouts: dict[int, Layout | None] = {}
        #: By output name or stage: the one whose samples it borrows.
        self.lenders: dict[str | int, str | int] = {}
        self._seen: dict[Hashable, set[Key]] = defaultdict(set)

    def lent(self, name: str | int) -> Samples | None:
        """The samples that an output or a response borrows, if they are like its own."""
        lender = self.lenders.get(name)
        if isinstance(name, int) and isinstance(lender, int):
            return (
                self.responses.get(lender)
                if self.layouts.get(lender) == self.layouts.get(name)
                else None
            )
        return self.rows.get(lender) if isinstance(lender, str) else None

    def add(self, record: Record) -> None:
        problem, x = self._problem, record.x

        def is_exact(stage: int) -> bool:
            return not record.is_sample or record.accuracy.is_exact(problem, stage)

        whole = record.f < np.inf and all(is_exact(piece.stage) for piece in self._squares)
        for output in (self._outputs[name] for name in record.rows):
            name, reads = output.name, problem.depends[output.stage]
            if (
                is_exact(output.stage)
                and len(rows := record.rows[name])
                and np.isfinite(rows).all()
            ):
                store = self.residuals if output.squares else self.rows
                again = partial(record.rows.__getitem__, name) if len(rows) > LONG else None
                self._put(store, name, x, rows, reads, again)
        for piece in self._squares if whole else ():
            self._put(self.rows, piece.name, x, np.array([record.f]), self._summed)
        for stage, response in record.responses.items():
            if not is_exact(stage):
                continue
            if self.layouts.setdefault(stage, response.layout) == response.layout:
                self._put(self.responses, stage, x, response.vector, problem.depends[stage])
            else:
                self.layouts[stage] = None

    def _put(
        self,
        store: dict[Name, Samples],
        name: Name,
        x: Array,
        values: Array,
        reads: NDArray[np.bool_],
        again: Callable[[], Array] | None = None,
    ) -> None:
        """`again` gives the values anew, so that they need not be held."""
        seen = self._seen[store is self.rows, name]
        if (key := key_of(x[reads])) not in seen:
            if name not in store:
                store[name] = Samples(len(x), len(values), self._problem.space.domain, reads)
            if len(values) == store[name].width:
                store[name].add(x, again or values)
            seen.add(key)
