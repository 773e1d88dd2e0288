"""Where to look in the whole box, by constrained expected improvement (Schonlau et al., 1998).

A point's merit is its expected improvement (Jones, Schonlau and Welch, 1998) times the chances that
each limit holds and that the chain does not fail.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from hierbb.mads.iteration import Mads
from hierbb.mads.searches.global_search import GlobalSearch, on_mesh, scatter, spread
from hierbb.mads.searches.rbf import APART, SpreadSamples, box_candidates, embed
from hierbb.mads.state import Core, Steps
from hierbb.models.composed import Composed
from hierbb.models.gaussian import Process
from hierbb.problem import Array
from hierbb.problem.formulas import simulators

#: The trials of a round of the search.
TRIALS = 4
#: So many more candidates are drawn within each reach, in first frames, of the best one.
NEARBY, REACHES = 40, (2.0, 0.5)
#: Only so many rows are modelled, those that are violated most often.
MOST_ROWS = 12
#: A kernel is fitted again once it has this many times as many points.
GROWTH = 1.2
#: The deviation of a row that is known exactly. It ranks the points that all violate it.
EXACT = 1e-3

#: From points and their sites: a row's mean and deviation, in units of its typical size.
Row = Callable[[Array, Array], tuple[Array, Array]]


class KrigingSearch(GlobalSearch):
    """Opens with a Latin hypercube, and then tries the points of greatest merit."""

    _model: "GlobalModel"

    def round(self, mads: Mads) -> Steps[None]:
        core = mads.core
        if not self.rounds:
            self._model = GlobalModel(core)
            yield from scatter(mads, 2 * (len(core.unit) + 1), "kriging")
        for _ in range(TRIALS):
            if (x := self._model.choose(box_candidates(core, core.centre.x))) is not None:
                yield from core.evaluate(core.trial(y, "kriging") for y in on_mesh(mads, [x]))


class GlobalModel:
    """A Gaussian process for failures and for the rows that the barrier ranks by."""

    def __init__(self, core: Core) -> None:
        self._core, self._samples = core, dict[str, SpreadSamples]()
        #: By output name and row: the process as it was last fitted.
        self._fitted: dict[tuple[str, int | None], Process] = {}

    def choose(
        self, points: list[Array], avoid: Sequence[Array] = (), gap: float = 0.0
    ) -> Array | None:
        """The best of the `points` or near it, and at least `gap` from those to `avoid`."""
        core, (pieces, limits), best, most = self._core, self._rows(), None, -np.inf
        known = np.vstack([own.sites for own in self._samples.values()])
        shunned = embed(core, np.reshape(avoid, (-1, len(core.unit))))
        for reach in (None, *REACHES):
            if reach is not None and best is not None:
                near = spread(core, best, core.rng.random((NEARBY, len(best))), reach)
                points = [x for x in near if core.domain.admits(x)]
            if not points:
                continue
            at = (listed := np.array(points)), (sites := embed(core, listed))
            # Until a point is feasible, the chance of that is the whole merit.
            gains = [_log_gain(*piece(*at)) for piece in pieces if core.barrier.feasible]
            merits = np.min(gains or [np.zeros(len(points))], axis=0)
            merits += sum(_log_chance(*limit(*at)) for limit in limits)
            # A point beside a known one is left to the poll.
            new = (clearance(sites, known) >= APART) & (clearance(sites, shunned) >= gap)
            if (merits := np.where(new & ~np.isnan(merits), merits, -np.inf)).max() > most:
                best, most = points[int(merits.argmax())], merits.max()
        return best

    def heights(self, points: Array) -> Array:
        """The modelled objective, plus the modelled violations."""
        (pieces, limits), at = self._rows(), (points, embed(self._core, points))
        heights = np.max([piece(*at)[0] for piece in pieces] or [np.zeros(len(points))], axis=0)
        return np.asarray(heights + sum(np.maximum(limit(*at)[0], 0) for limit in limits))

    def _rows(self) -> tuple[list[Row], list[Row]]:
        """The pieces of the objective, less the bar, and the limits."""
        SpreadSamples.update_all(self._samples, self._core)
        return list(self._pieces()), list(self._limits())

    def _values(self, *, objective: bool) -> Iterator[tuple[str, Array]]:
        """By output with enough samples. The nameless one is 1 where the chain failed."""
        outputs = self._core.barrier.ranking.outputs
        for name in [""] * (not objective) + [
            o.name for o in outputs if o.is_objective == objective
        ]:
            if name in self._samples and len(values := self._samples[name].values) > 2:
                yield name, values

    def _pieces(self) -> Iterator[Row]:
        core = self._core
        # Each piece of a sum of squares has the whole sum as its samples.
        for name, values in list(self._values(objective=True))[: 1 if core.fits else MOST_ROWS]:
            yield self._row(name, None, core.bar.f if core.barrier.feasible else values.min())

    def _limits(self) -> Iterator[Row]:
        found = []
        for name, values in self._values(objective=False):
            counts = (values > 0).sum(axis=0)
            often = np.argsort(-counts, kind="stable")[:MOST_ROWS].tolist()
            found += [(-counts[k], name, k, values[:, k]) for k in often if counts[k]]
        for _, name, k, own in sorted(found, key=lambda row: row[:3])[:MOST_ROWS]:
            # A flag or a clipped value is 0 wherever it holds, so its limit lies between.
            yield self._row(name, k, own[own > 0].min() / 2 if own.min() == 0 else 0.0)

    def _row(self, name: str, k: int | None, level: float) -> Row:
        """Row `k` of an output, or else its largest, less the `level` that matters."""
        problem, samples = self._core.problem, self._samples[name]

        def rises(values: Array) -> Array:
            return np.asarray((values.max(axis=1) if k is None else values[:, k]) - level)

        sizes = np.minimum(np.abs(rises(samples.values)), 1e300)
        typical = float(np.quantile(sizes, 0.75)) or float(sizes.max()) or 1.0

        def tamed(values: Array) -> Array:
            """Or a few huge values would set the variance."""
            return np.asarray(np.arcsinh(np.clip(rises(values) / typical, -1e9, 1e9)))

        for output in (o for o in problem.outputs if o.name == name and not o.squares):
            if problem.stages[output.stage].formula and not simulators(problem, output.stage):
                widths, transform = {name: samples.values.shape[1]}, self._core.models.transform
                formula = Composed(problem, output.stage, widths, {}, transform)
                return lambda x, sites: (tamed(formula.mean(x)), np.full(len(x), EXACT))
        old, values = self._fitted.get((name, k)), tamed(samples.values)
        if old is None or len(values) > GROWTH * len(old.values):
            old = self._fitted[name, k] = Process.fitted(samples.sites, values)
        process = Process(samples.sites, values, old.shape)
        return lambda x, sites: process.predict(sites)


def clearance(sites: Array, others: Array) -> Array:
    """From each site to the nearest of the others."""
    return np.asarray(scipy.spatial.distance.cdist(sites, others).min(axis=1, initial=np.inf))


def _log_chance(mean: Array, deviation: Array) -> Array:
    """Of a value of at most 0."""
    return np.asarray(scipy.special.log_ndtr(-mean / deviation))


def _log_gain(mean: Array, deviation: Array) -> Array:
    """The expected distance below 0, in a form that does not underflow far above it."""
    z = np.clip(-mean / deviation, -1e4, 25)
    mills = np.sqrt(np.pi / 2) * scipy.special.erfcx(-z / np.sqrt(2))
    return np.asarray(np.log(np.maximum(deviation, -mean / 25)) - z * z / 2 + np.log1p(z * mills))
