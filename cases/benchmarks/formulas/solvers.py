"""The solvers that are compared."""

import hashlib
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path

from attrs import frozen

import hierbb
from cases.benchmarks.formulas import adapters
from cases.benchmarks.formulas.child import run_in_child
from cases.benchmarks.formulas.meter import Run, run_hierbb
from cases.problems.case import Array, Case

CPU_SECONDS = 60


@frozen
class Ours:
    name: str
    strategy: str
    order: str

    @property
    def version(self) -> str:
        return _source_version()

    @property
    def settings(self) -> str:
        return f"{self.strategy} {self.order}"

    def recorded_as(self, case_name: str) -> str:
        return case_name

    def run(self, case: Case, start: Array, seed: int) -> Run:
        return run_hierbb(case, start, seed, strategy=self.strategy, order=self.order)


@frozen
class Peer:
    family: str
    package: str
    method: Callable[[adapters.Blackbox, Array, int], None]
    scaled: bool

    @property
    def name(self) -> str:
        return f"{self.family}_scaled" if self.scaled else self.family

    @property
    def version(self) -> str | None:
        """None if the package is not installed."""
        return _installed_version(self.package)

    @property
    def settings(self) -> str:
        return f"revision {adapters.REVISION}, {CPU_SECONDS} s"

    def recorded_as(self, case_name: str) -> str:
        """A peer is blind to costs, so it pays as many chains when they are steep."""
        return case_name.removesuffix("/steep")

    def run(self, case: Case, start: Array, seed: int) -> Run:
        u = (start - case.lower) / (case.upper - case.lower)

        def solve(blackbox: adapters.Blackbox) -> None:
            self.method(adapters.scaled(blackbox, u) if self.scaled else blackbox, u, seed)

        return run_in_child(case, solve, CPU_SECONDS)


Solver = Ours | Peer

OURS = (
    Ours("auto", "auto", "declared"),
    Ours("auto_adaptive", "auto", "adaptive"),
    Ours("int", "int", "declared"),
)
PEERS = tuple(
    Peer(family, package, method, scaled)
    for family, package, method in [
        ("slsqp", "scipy", adapters.slsqp),
        ("cobyqa", "scipy", adapters.cobyqa),
        ("cobyla", "scipy", adapters.cobyla),
        ("nomad", "PyNomadBBO", adapters.nomad),
    ]
    for scaled in (False, True)
)
SOLVERS = {solver.name: solver for solver in OURS + PEERS}


@cache
def _source_version() -> str:
    """A digest of the source, because the solver changes between releases too."""
    files = sorted(Path(hierbb.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
    return f"hierbb {digest.hexdigest()[:8]}"


@cache
def _installed_version(package: str) -> str | None:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return None
