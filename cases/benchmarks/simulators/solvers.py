"""The solvers, the kinds of problem that each takes, and one metered run."""

import contextlib
import io
from collections.abc import Callable, Collection
from importlib import import_module

from attrs import evolve, frozen

import hierbb as hb
from cases.benchmarks.formulas.child import in_child
from cases.benchmarks.formulas.meter import End, Run
from cases.benchmarks.simulators import peers
from cases.benchmarks.simulators.design import Design, Kind
from cases.benchmarks.simulators.meter import Meter, UnitBox
from cases.problems.case import Array

OURS = "hierbb"
_RESTARTS = 50


@frozen
class Peer:
    name: str
    package: str
    module: str
    solve: Callable[[UnitBox, Array, int], None]
    kinds: Collection[Kind] = tuple(Kind)
    seconds: float = 60
    """The CPU time after which a run is cut."""
    restarts: bool = True
    """Whether it starts again at a random point when it stops with budget left."""

    def run(self, design: Design, seed: int) -> Run:
        start = design.start(seed)
        import_module(self.module)  # here, so that each child need not

        def work(report: Callable[[Run, bool], None]) -> None:
            def watch(meter: Meter) -> None:
                report(_run(meter), meter.solved_at is not None or meter.calls >= design.budget)

            box = UnitBox(Meter(design, watch))
            with contextlib.redirect_stdout(io.StringIO()):  # IBCDFO prints every iteration
                self.solve(box, start, seed)
                for again in range(1, _RESTARTS * self.restarts):
                    self.solve(box, design.start(seed + 1000 * again), seed + 1000 * again)

        run = in_child(work, self.seconds)
        stopped_early = run.end is End.UNSOLVED and calls(design, run) < design.budget
        return evolve(run, end=End.CUT) if stopped_early else run


def run_hierbb(design: Design, seed: int) -> Run:
    meter = Meter(design)
    result = hb.minimize(
        design.problem(meter),
        design.point(design.start(seed)),
        budget=design.budget,
        seed=seed,
        callback=lambda _: meter.solved_at is not None,
        progress=False,
    )
    if result.cost != meter.calls or meter.calls > design.budget:
        raise RuntimeError(f"{design.name}: hierbb made {meter.calls} calls and paid {result.cost}")
    return _run(meter)


def calls(design: Design, run: Run) -> int:
    return round(run.chains * len(design.scenarios))


def _run(meter: Meter) -> Run:
    end = End.UNSOLVED if meter.solved_at is None else End.SOLVED
    return Run((meter.solved_at or meter.calls) / len(meter.design.scenarios), end)


_FITS, _CORNERS = (Kind.CALIBRATION,), (Kind.SCENARIOS,)
_DESIGNS, _REAL = (Kind.BLACK_BOX, *_CORNERS, Kind.CATALOGUE), (Kind.BLACK_BOX, *_CORNERS)
PEERS = {
    peer.name: peer
    for peer in [
        Peer("SLSQP", "scipy", "scipy", peers.whole(peers.slsqp), _DESIGNS),
        Peer("COBYQA", "scipy", "scipy", peers.whole(peers.cobyqa)),
        Peer("exchange-SLSQP", "scipy", "scipy", peers.exchange(peers.slsqp), _CORNERS),
        Peer("exchange-COBYQA", "scipy", "scipy", peers.exchange(peers.cobyqa), _CORNERS),
        Peer("least_squares", "scipy", "scipy", peers.least_squares, _FITS),
        Peer("DFO-LS", "DFO-LS", "dfols", peers.dfols, _FITS),
        Peer("POUNDERS", "ibcdfo", "ibcdfo", peers.pounders, _FITS),
        Peer("MSP", "ibcdfo", "ibcdfo", peers.whole(peers.manifold_sampling), _REAL, seconds=10),
        Peer("NOMAD", "PyNomadBBO", "PyNomad", peers.nomad, seconds=10),
        Peer("GPSampler", "optuna", "torch", peers.gp_sampler, restarts=False),
    ]
}
