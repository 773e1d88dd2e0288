"""The search step of `auto`: a descent on models within each MADS iteration."""

from functools import partial

import numpy as np

from hierbb.evaluation import Ranking, Record, Trial
from hierbb.mads.barriers import Barrier
from hierbb.mads.iteration import Mads, Search, SpeculativeSearch
from hierbb.mads.options import Options
from hierbb.mads.searches import optional_searches
from hierbb.mads.searches.global_search import GlobalSearch
from hierbb.mads.start import begin_at
from hierbb.mads.state import Core, Steps
from hierbb.problem import Array, Output
from hierbb.step.radius import Radius
from hierbb.strategies.auto.account import Account
from hierbb.strategies.auto.cheap_steps import Prices, Thrifty, follow, settle, simplex_price
from hierbb.strategies.auto.descent import descend
from hierbb.strategies.auto.design import Spares, around_start
from hierbb.strategies.auto.kinks import Kinks
from hierbb.strategies.auto.opening import first_design
from hierbb.strategies.auto.parameters import Parameters
from hierbb.strategies.auto.proof import Proof, negligible

#: A step is not worth a trial below the first share of the frame, which counts up to the second.
NEGLIGIBLE, WIDE = 3e-5, 0.1
#: Near this many boxes squared distances overflow, so a wider frame is left to the poll.
VAST = 1e100
#: The frame's halvings after an iteration in which neither the models nor the poll saw a step.
HURRIED = 4
#: Residuals that can vanish always promise a gain. They have, once a step is shorter than this.
SHORT = 1e-6


def searches_of(
    core: Core, parameters: Parameters, base: Record, *, optional: bool = True
) -> list[Search]:
    """The searches of a descent whose first models are made around `base`."""
    others = optional_searches(core) if optional else []
    if not core.options.models or core.domain.categorical.all():
        return [SpeculativeSearch(), *others] if core.options.speculative else others
    local = TrustRegionSearch(core, base, parameters)
    return [local, *(Accounted(s, local) if isinstance(s, GlobalSearch) else s for s in others)]


def meet_limits(
    core: Core, limits: tuple[Output, ...], x: Array, parameters: Parameters, *, interrupt: bool
) -> Steps[Record | None]:
    """Descend from `x` until these constraints hold. None if they cannot be computed there."""
    core.use(Barrier(Ranking(core.problem, limits, None), interrupt=interrupt))
    if (yield from begin_at(core, x, "start")) is None:
        core.barrier.offer(core.cache.at(x))
    if core.barrier.best is not None and len(x):
        searches = partial(searches_of, core, parameters, optional=False)
        mads = Mads(core, searches, nested=not core.domain.categorical.all())
        yield from mads.run(lambda: core.barrier.feasible or mads.stalled())
    yield from core.drain()
    return core.barrier.best


class TrustRegionSearch(Search):
    """Steps 3 to 6 of the algorithm. Its radius is its own, apart from the poll's frame."""

    def __init__(self, core: Core, base: Record, parameters: Parameters) -> None:
        """The first models are made around `base`."""
        self._core, self._parameters, self._base = core, parameters, base
        self.account = Account(core, parameters.spending, axes := simplex_price(core))
        kinks = Kinks(core, parameters.nonsmooth, self.account)
        self._models = Thrifty(core, parameters, core.mesh(), account=self.account, kinks=kinks)
        self._models.forget()
        self._radius = Radius(parameters.trust_region, max(axes, 1), parameters.opening.step)
        self._proof = Proof(self._models, partial(follow, self._models))
        self._spares = Spares(core, self._models.plan)
        self._designed: set[str] = set()
        #: How many searches ended with the models seeing no step, and whether the last one did.
        self._stalls, self.stationary = 0, False
        #: About how much lower this valley goes: a step to the models' optimum gains most.
        self.gain_left = np.inf

    def run(self, mads: Mads) -> Steps[None]:
        core, self._models.mesh = self._core, mads.mesh
        if mads.polled:
            self.account.book("poll")
            self._models.forget()
            self._radius.reopen(self._sides(mads.mesh.frame).max())
        yield from self._design(mads)
        radius, centre, frame = self._radius, core.centre, self._sides(mads.mesh.frame).max()
        radius.shortest = max(NEGLIGIBLE * min(frame, WIDE), self._sides(mads.resolution()).min())
        # Where variables have no bounds, the frame outgrows the box and takes the radius along.
        radius.widest = max(frame, 1.0)

        def going() -> bool:
            due = self.account.allows("poll", 2 * len(centre.x))
            return core.options.model_search and frame < VAST and core.centre is centre and not due

        radius.slack, feasible = False, core.barrier.feasible
        self.stationary = yield from descend(self._models, self._proof, radius, going)
        moved = np.abs(core.models.transform(core.centre.x, centre.x)).max()
        if self.stationary:
            yield from self._exchange()
            self.stationary = not core.succeeded
        gained = centre.f - core.centre.f if radius.slack and feasible else np.inf
        self.gain_left = 0.0 if self.stationary else gained
        same_place = moved <= self._parameters.restarts.same_place
        self._stalls = (self._stalls if same_place else 0) + self.stationary

    def _exchange(self) -> Steps[None]:
        """A radius that has shrunk hides the next values of stepped variables. Reach them all."""
        core, centre, domain = self._core, self._core.centre, self._core.domain
        stepped, x = (domain.steps > 0) & ~domain.categorical, centre.x
        radius = np.maximum(np.abs(core.models.transform(domain.beside(x), x)).max(axis=0), WIDE)
        for _ in range(stepped.sum()):
            plan = None if core.succeeded else self._models.plan(centre, radius)
            if plan is None or plan.x in core.cache:
                return
            if not (plan.gain > 0 and (plan.x != x)[stepped].any()):
                return
            yield from core.attempt([plan.x], "exchange")

    def sort(self, mads: Mads, points: list[Array]) -> list[Array]:
        core = self._core
        return self._models.sort(core.centre, points) if core.options.model_ordering else points

    def spare(self, mads: Mads) -> Trial | None:
        if not self._core.options.model_search:
            return None
        self._models.mesh = mads.mesh
        return self._spares.next(mads.mesh, self._radius.value)

    @property
    def stalled(self) -> bool:
        return self._stalls >= self._parameters.restarts.stalls or self.account.exhausted

    def is_fitted(self) -> bool:
        """Whether the residuals feel every variable, and their models promise next to nothing.

        Where they do not feel one, the search may have strayed on to a plateau.
        """
        core, centre = self._core, self._core.centre
        searches = core.options.model_search and core.options.min_frame >= Options().min_frame
        if not (searches and core.barrier.feasible and (plan := self._models.plan(centre, WIDE))):
            return False
        weights, unit = plan.modelled.is_piece.astype(float), core.models.transform.unit(centre.x)
        felt = plan.modelled.model.curvature(centre.x, weights, unit).diagonal() > negligible(core)
        little = plan.gain <= negligible(core) or plan.length < SHORT
        return little and bool((felt | core.domain.categorical).all())

    def halvings(self) -> int:
        return HURRIED if self.stationary else 1

    def _design(self, mads: Mads) -> Steps[None]:
        """Give first models to the outputs that have none. In a new category, none has."""
        core, length = self._core, self._parameters.opening.step
        base = core.centre if self._designed else self._base
        self._designed.update(
            o.name for o in core.searched if self._designed and core.paid.lent(o.name)
        )
        if (base.x != self._base.x)[core.domain.categorical].any():
            self._base, self._designed, self._stalls = base, set(), 0
            self._radius = Radius(self._radius.rule, self._radius.n, length)
            self._models.forget()
        known = (o for o in core.searched if o.name in base.rows and o.name not in self._designed)
        if new := [output for output in known if not core.paid.lent(output.name)]:
            self._designed.update(output.name for output in new)
            with core.offering(partial(next, around_start(core, base.x, length), None)):
                yield from first_design(mads, base, new, length)
            self._models.mesh = mads.mesh
            if (prices := Prices.of(core)) is not None and core.options.model_search:
                yield from settle(self._models, prices, core.centre, self._radius.value / 2, 0.0)
            self.account.book(None)

    def _sides(self, frame: Array) -> Array:
        """In the unit of the radius."""
        core, x = self._core, self._core.centre.x
        sides: Array = frame * core.domain.stretch(x) / core.models.transform.unit(x)
        return sides[~core.domain.categorical]


class Accounted(Search):
    """A global search that runs while the account allows it, or the models see no step."""

    def __init__(self, search: Search, local: TrustRegionSearch) -> None:
        self._search, self._local = search, local

    def run(self, mads: Mads) -> Steps[None]:
        account, received = self._local.account, mads.core.received
        if self._local.stationary or account.allows("global"):
            yield from self._search.run(mads)
        if mads.core.received > received:
            account.book("global")
