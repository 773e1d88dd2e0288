"""The trust radius, and the resolution below which failed steps cannot push it."""

import attrs

from hierbb.strategies.auto.parameters import TrustRegion


@attrs.define
class Radius:
    """Delta and rho of Powell's methods (2006, section 2), as shares of the box.

    Failures shrink Delta fast, but rho only slowly. At a kink, a jump or in noise, steps fail
    however short they are, and only points at a useful distance can show the way on.
    """

    rule: TrustRegion
    #: What a step along every axis costs, in chains.
    n: float
    #: rho_0: the first resolution, and the coarsest.
    coarsest: float
    value: float = attrs.Factory(lambda self: self.rule.initial, takes_self=True)
    resolution: float = attrs.Factory(lambda self: self.coarsest, takes_self=True)

    def reopen(self, frame: float) -> None:
        """After a poll, look at least as far as the poll did."""
        self.value = max(self.value, min(frame, self.rule.initial))
        self._lift(min(frame, self.value))

    def accepted(self, length: float, ratio: float, frame: float) -> None:
        """A step gained this `ratio` of what was predicted."""
        if ratio > self.rule.good:
            # Where variables have no bounds, the frame outgrows the box and takes the radius along.
            self.value = min(max(self.value, self.rule.expansion * length), max(frame, 1.0))
        else:
            self.value = max(self.value / 2, length, self.resolution)
        self._lift(length)

    def refused(self, length: float, paid: float) -> bool:
        """A step failed, at a cost of `paid` chains. Returns whether the radius is down to rho.

        A rejection by an early stage is cheap news, so it does only a part of the shrinking.
        """
        target = self.rule.contraction * max(length, self.value / 4)
        self.value *= min(target / self.value, 1) ** paid
        if self.value > self.resolution:
            return False
        self.value = self.resolution = self.resolution * 0.5 ** (self.rule.pace * paid / self.n)
        return True

    def tied(self, length: float) -> None:
        """A step changed nothing, as on a stair or a plateau, where shorter ones show even less."""
        self.value = max(self.value, min(self.rule.expansion * length, 1.0))

    def refine(self) -> None:
        """The models see no step within the radius; closer points may show one."""
        self.value = max(self.rule.refinement * self.value, 1e-15)
        self.resolution = min(self.resolution, self.value)

    def _lift(self, length: float) -> None:
        wanted = min(self.rule.refinement * length, self.coarsest)
        self.resolution = min(max(self.resolution, wanted), self.value)
