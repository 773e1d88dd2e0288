"""The state that the phases of one run share, and the seam through which they get evaluations."""

from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeAlias, TypeVar

import numpy as np

from hierbb.evaluation import Fidelity, Key, Order, Ranking, Record, Trial, key_of
from hierbb.evaluation.reuse import result_key
from hierbb.mads.barriers import Barrier, Progress
from hierbb.mads.mesh import EQUALITY_REFINEMENT, REFINEMENT, SIZINGS, SPAN, Mesh, first_unit
from hierbb.mads.options import Options
from hierbb.mads.rejection import rejection_chances
from hierbb.models.output_models import ModelParameters, OutputModels
from hierbb.models.samples import Samples
from hierbb.models.threads import one_thread
from hierbb.problem import Array, Output

T = TypeVar("T")
#: A piece of a solver. It yields trials, or None while it waits for those that are out.
Steps: TypeAlias = Generator[Trial | None, None, T]
#: How many known points a source of spare trials may offer before it counts as empty.
SPARE_TRIES = 20


#: Gives a trial for a worker that is free while the solver waits.
Spare = Callable[[], Trial | None]


def no_spare() -> None:
    return None


class Guide(Protocol):
    """A cheaper version of the problem, whose values order polls and never reach the barrier."""

    def receive(self, record: Record) -> None: ...

    def sort(self, points: list[Array]) -> Steps[list[Array]]: ...


class Core:
    """The state of one run. Phases read its fields, and change them only through its methods."""

    def __init__(
        self,
        fidelity: Fidelity,
        order: Order,
        options: Options,
        starts: list[Array],
        rng: np.random.Generator,
        target: float = -np.inf,
    ) -> None:
        """A run ends at a feasible objective of `target`. Only under noise is that its job."""
        self.fidelity, self.order, self.target = fidelity, order, target
        self.problem = problem = fidelity.problem
        self.cache, self.budget = fidelity.cache, fidelity.budget
        self.options, self.starts, self.rng = options, starts, rng
        self.domain = problem.space.domain
        self.lower, self.upper = self.domain.lower, self.domain.upper
        self.unit = first_unit(self.domain, starts[0])
        self.equalities = [output for output in problem.constraints if output.is_equality]
        self.barrier = Barrier(Ranking.of(problem), interrupt=False)
        #: By output name: every finite value that was paid for, from finished chains or not.
        self.samples: dict[str, Samples] = {}
        self.model_with(ModelParameters())
        #: 1 at each point where the chain failed, and 0 where it ran to its end.
        self.outcomes = Samples(len(self.unit), 1, self.domain)
        self.failures = 0
        self.pending: dict[Key, Trial] = {}
        #: How many records have come in.
        self.received = 0
        #: How many trials were given to idle workers.
        self.spares = 0
        #: By name: a value for each iteration, if the strategy reports any.
        self.diagnostics: dict[str, list[float]] = {}
        self.guide: Guide | None = None
        self._source: Spare = no_spare
        self._sampled: dict[str, set[Key]] = {}

    def mesh(self) -> Mesh:
        return Mesh(
            self.lower,
            self.upper,
            self.unit,
            anisotropic=self.options.anisotropic,
            domain=self.domain,
            refinement=EQUALITY_REFINEMENT if self.equalities else REFINEMENT,
            sizing=SIZINGS[self.options.poll],
            rounds=not self.options.sufficient_decrease,
        )

    def use(self, barrier: Barrier, known: Iterable[Record] = ()) -> None:
        """Begin a phase: judge points by `barrier` from now on, starting with the `known` ones."""
        self.barrier = barrier
        for record in known:
            barrier.offer(record)

    @contextmanager
    def nested(self, barrier: Barrier) -> Iterator[None]:
        """Suspend the phase, and judge points by `barrier` for the length of the block."""
        outer, self.barrier = self.barrier, barrier
        try:
            with self.offering(no_spare):
                yield
        finally:
            self.barrier = outer

    @contextmanager
    def offering(self, spare: Spare) -> Iterator[None]:
        """Give idle workers the trials of `spare` for the length of the block."""
        outer, self._source = self._source, spare
        try:
            yield
        finally:
            self._source = outer

    def model_with(self, parameters: ModelParameters) -> None:
        with np.errstate(all="ignore"):  # the range of a variable can overflow
            span = np.minimum(SPAN * self.unit, np.finfo(float).max)
            self.models = OutputModels(self.samples, self.domain, span, parameters)

    def rescale(self, unit: Array) -> None:
        """Measure the variables in a new `unit`. Meshes that exist keep the old one."""
        self.unit = unit
        self.model_with(self.models.parameters)

    def pair_up(self, row: tuple[Output, int], opposite: tuple[Output, int], room: float) -> None:
        """Treat two rows as the sides of one equality, with `room` between them."""
        self.models.pair_up((row[0].name, row[1]), (opposite[0].name, opposite[1]), room)
        self.equalities = list(dict.fromkeys([*self.equalities, row[0], opposite[0]]))

    def attach(self, guide: Guide) -> None:
        self.guide = guide

    def add_start(self, x: Array) -> None:
        self.starts = [*self.starts, x]

    def reorder(self, order: Order) -> None:
        self.order = order

    def receive(self, record: Record) -> None:
        self.pending.pop(record.key, None)
        self.received += 1
        if record.is_sample:
            exact = (
                o for o in self.problem.outputs if record.accuracy.is_exact(self.problem, o.stage)
            )
            self._sample(record, [output.name for output in exact if output.name in record.rows])
            return
        if record.failed or len(record.done) == len(self.problem.stages):
            self.outcomes.add(record.x, np.array([float(record.failed)]))
            self.failures += record.failed
        self._sample(record, record.rows)
        self.barrier.offer(record)

    def _sample(self, record: Record, names: Collection[str]) -> None:
        """Give the models those outputs of the record that they have not had for its inputs."""
        for output in (output for output in self.problem.outputs if output.name in names):
            name, reads = output.name, self.problem.depends[output.stage]
            seen, key = self._sampled.setdefault(name, set()), key_of(record.x[reads])
            if key not in seen and len(rows := record.rows[name]) and np.isfinite(rows).all():
                if name not in self.samples:
                    self.samples[name] = Samples(len(record.x), len(rows), self.domain, reads)
                self.samples[name].add(record.x, rows)
                seen.add(key)

    def trial(self, x: Array, step: str) -> Trial:
        """A trial that asks for what the barrier needs, and stops when the barrier says so."""
        ranking = self.barrier.ranking
        whole = len(ranking.outputs) == len(self.problem.outputs)
        stages = self.order.stages if whole else self.order.plan(ranking.outputs)
        if self.order.is_adaptive:
            chances = rejection_chances(self.models, x, self.barrier)
            keys = (result_key(self.problem, Record(x), k) for k in range(len(self.problem.stages)))
            shares = zip(self.budget.shares(), map(self.fidelity.kept.get, keys), strict=True)
            stages = self.order.adapted(stages, [0 if kept else s for s, kept in shares], chances)
        return Trial(x, step, stages, self.barrier.cutoff)

    def evaluate(self, trials: Iterable[Trial], *, opportunistic: bool = False) -> Steps[None]:
        """Yield `trials` and wait for them; if opportunistic, only until the iteration succeeds."""

        def settled() -> bool:
            return opportunistic and self.succeeded

        keys = set()
        for trial in trials:
            if not self.domain.admits(trial.x):
                continue
            keys.add(trial.key)
            yield from self.submit(trial)
            if settled():
                return
        while not settled() and not keys.isdisjoint(self.pending):
            yield self._spare()

    def submit(self, trial: Trial) -> Steps[None]:
        """Yield a trial, unless it is out already, and do not wait for it."""
        if trial.key not in self.pending:
            self.pending[trial.key] = trial
            yield trial

    def withdraw(self, trial: Trial) -> None:
        """Stop waiting for a trial that was proposed but will not run."""
        del self.pending[trial.key]

    def drain(self) -> Steps[None]:
        """Wait for all trials that are out, and start no other."""
        while self.pending:
            yield None

    def _spare(self) -> Trial | None:
        for _ in range(SPARE_TRIES):
            if (trial := self._source()) is None:
                break
            known = trial.x in self.cache or key_of(trial.x) in self.pending
            if self.domain.admits(trial.x) and not known:
                self.pending[key_of(trial.x)] = trial
                self.spares += 1
                return trial
        return None

    def attempt(self, points: Iterable[Array], step: str) -> Steps[None]:
        """Try `points` in turn until one makes the iteration a success."""
        if self.guide is not None and step == "poll":
            points = yield from self.guide.sort(list(points))
        yield from self.evaluate((self.trial(x, step) for x in points), opportunistic=True)

    @property
    def incumbent(self) -> Record:
        assert self.barrier.best is not None
        return self.barrier.best

    @property
    def succeeded(self) -> bool:
        return self.barrier.progress is Progress.DOMINATING


Recipe = Callable[[Core], Steps[None]]


class Solver:
    """Gives trials and is sent their records. Several trials may be out at once."""

    def __init__(self, core: Core, recipe: Recipe) -> None:
        self.finished = False
        self.diagnostics = core.diagnostics
        self._core = core
        self._steps = recipe(core)

    def propose(self) -> Trial | None:
        """The next trial; None if the solver has finished, or waits for a record."""
        # Outputs may have any magnitude. What overflows is dropped where it would be used.
        with np.errstate(all="ignore"), one_thread():
            try:
                return next(self._steps)
            except StopIteration:
                self.finished = True
                return None

    def receive(self, record: Record, fidelity: Fidelity) -> None:
        """Take the record of a trial that is over, or of a point known from elsewhere."""
        owner = self._core if fidelity is self._core.fidelity else self._core.guide
        assert owner is not None
        with np.errstate(all="ignore"):
            owner.receive(record)
