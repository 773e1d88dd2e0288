"""On the scheduler: which stages are out, who runs them, and their replies."""

import math
import time
from typing import Any

import attrs
from distributed import SchedulerPlugin

#: Seconds without a report, after which a stage is lost if the scheduler has dropped its worker.
LEASE = 3.0


@attrs.define
class _Ticket:
    """One submission of a stage."""

    #: The scheduler's record of the worker that claimed it.
    worker: Any = None
    began: float = 0.0
    heard: float = 0.0
    answer: bytes | None = None
    #: Whether another stage ran in that worker meanwhile.
    shared: bool = False


@attrs.define
class _Run:
    """What one pool has out."""

    client: str
    tickets: dict[str, _Ticket] = attrs.Factory(dict)
    stages: dict[str, bytes] = attrs.Factory(dict)
    #: The threads that it could use.
    demand: int = 0


class Registry(SchedulerPlugin):
    """Its public methods are called through the scheduler's handler `hierbb`."""

    name, idempotent = "hierbb-registry", True

    def start(self, scheduler: Any) -> None:  # type: ignore[override]
        self._scheduler, self._runs = scheduler, dict[str, _Run]()
        self._timed_out: set[str] = set()
        self._adaptive_target = scheduler.handlers["adaptive_target"]
        scheduler.handlers |= {"hierbb": self._handle, "adaptive_target": self._target}

    def remove_client(self, scheduler: Any, client: str) -> None:
        self._runs = {name: run for name, run in self._runs.items() if run.client != client}

    def log_event(self, topic: str, msg: Any) -> None:
        if isinstance(msg, dict) and msg.get("action") == "worker-ttl-timed-out":
            self._timed_out.update(msg["workers"])

    def open(self, run: str, client: str) -> None:
        self._runs[run] = _Run(client)

    def forget(self, run: str) -> None:
        self._runs.pop(run, None)

    def issue(self, run: str, ticket: str, stages: dict[str, bytes]) -> None:
        self._runs[run].tickets[ticket] = _Ticket()
        self._runs[run].stages |= stages

    def collect(self, run: str, taken: list[str], demand: int) -> dict[str, Any]:
        """The news for a pool. A reply stays until the pool says that it has `taken` it."""
        own = self._runs[run]
        own.demand = demand
        own.tickets = {name: item for name, item in own.tickets.items() if name not in taken}
        return {
            "answers": {name: t.answer for name, t in own.tickets.items() if t.answer is not None},
            "lost": {name: self._loss(t) for name, t in own.tickets.items() if self._is_lost(t)},
            "claimed": [name for name, t in own.tickets.items() if t.worker is not None],
            "threads": sum(worker.nthreads for worker in self._scheduler.workers.values()),
        }

    def claim(self, run: str, ticket: str, worker: str) -> bool:
        """True for the first worker to ask, if the stage is still wanted."""
        own, state = self._ticket(run, ticket), self._scheduler.workers.get(worker)
        if own is None or own.worker is not None or state is None:
            return False
        for other in (t for run in self._runs.values() for t in run.tickets.values()):
            if other.worker is state and other.answer is None:
                own.shared = other.shared = True
        own.worker, own.began, own.heard = state, time.monotonic(), time.monotonic()
        return True

    def stage(self, run: str, token: str) -> bytes:
        return self._runs[run].stages[token]

    def report(self, run: str, ticket: str, answer: bytes | None = None) -> bool:
        """A worker's sign of life, or its reply. Returns whether the stage is still wanted."""
        if (own := self._ticket(run, ticket)) is not None:
            own.heard, own.answer = time.monotonic(), own.answer or answer
        return own is not None

    def _handle(self, method: str, arguments: dict[str, Any]) -> Any:
        return getattr(self, method)(**arguments)

    def _ticket(self, run: str, ticket: str) -> _Ticket | None:
        return self._runs[run].tickets.get(ticket) if run in self._runs else None

    def _is_lost(self, ticket: _Ticket) -> bool:
        """A worker that was retired goes on reporting until its stage ends."""
        if ticket.worker is None or ticket.answer is not None:
            return False
        gone = self._scheduler.workers.get(ticket.worker.address) is not ticket.worker
        return gone and time.monotonic() - ticket.heard > LEASE

    def _loss(self, ticket: _Ticket) -> dict[str, Any]:
        silent = ticket.worker.address in self._timed_out
        seconds = ticket.heard - ticket.began + (self._scheduler.worker_ttl if silent else 0)
        return {"seconds": seconds, "shared": ticket.shared, "silent": silent}

    def _target(self, target_duration: Any = None) -> int:
        """Dask sizes an adaptive cluster by its queue, in which a stage would go stale."""
        threads = max((worker.nthreads for worker in self._scheduler.workers.values()), default=1)
        wanted = math.ceil(sum(run.demand for run in self._runs.values()) / threads)
        return max(int(self._adaptive_target(target_duration)), wanted)
