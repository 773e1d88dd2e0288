"""The trust radius, and the verdicts on steps by which it grows and shrinks."""

import enum

import attrs

from hierbb.evaluation import Record

#: A radius below this many of the shortest steps leaves no room to look closer.
LEAST_RADIUS = 10


class Outcome(enum.Enum):
    ACCEPTED = enum.auto()
    #: It changed nothing, as on a stair or a plateau.
    TIED = enum.auto()
    REFUSED = enum.auto()
    #: It says nothing of the radius.
    OPEN = enum.auto()


@attrs.frozen(eq=False)
class Verdict:
    """What came of a step."""

    record: Record
    outcome: Outcome
    #: Of an accepted step: the share of the predicted gain that came true.
    ratio: float = 1.0
    #: Of a refused one: what it cost, in chains.
    paid: float = 1.0


@attrs.frozen(kw_only=True)
class TrustRegion:
    """After Powell (2006). Lengths are shares of the box."""

    #: Delta_0: the first radius.
    initial: float = 0.3
    #: eta: a step is good if it gains this share of the predicted gain.
    good: float = 0.5
    #: gamma and beta: the radius as a multiple of a good step, and of one that failed.
    expansion: float = 2.5
    contraction: float = 0.55
    #: Failures at the resolution halve it this often in n chains.
    pace: float = 3.0
    #: omega of the criticality step: what is left of a radius in which the models see no step.
    refinement: float = 0.3
    #: The centre counts as stationary if they see none after this many such steps.
    criticality_steps: int = 3


@attrs.define
class Radius:
    """Delta and rho of Powell's methods (2006, section 2), as shares of the box.

    Failures shrink Delta fast, but rho only slowly. At a kink, a jump or in noise, steps fail
    however short they are, and only points at a useful distance can show the way on.
    """

    rule: TrustRegion
    #: What a step along every axis costs, in chains.
    n: float = 1.0
    #: rho_0: the first resolution, and the coarsest.
    coarsest: float = 0.0
    value: float = attrs.Factory(lambda self: self.rule.initial, takes_self=True)
    resolution: float = attrs.Factory(lambda self: self.coarsest, takes_self=True)
    #: The shortest step that is worth a trial, and the widest radius.
    shortest: float = 0.0
    widest: float = 1.0
    #: Whether the last step gained about what was predicted, and the radius did not hold it back.
    slack: bool = False

    def update(self, length: float, verdict: Verdict) -> bool:
        """After a step of that `length`. Returns whether the models need better samples."""
        rule, accepted = self.rule, verdict.outcome is Outcome.ACCEPTED
        self.slack = accepted and abs(verdict.ratio - 1) < rule.good and length < self.value / 2
        if accepted:
            if verdict.ratio > rule.good:
                self.value = min(max(self.value, rule.expansion * length), self.widest)
            else:
                self.value = max(self.value / 2, length, self.resolution)
            self._lift(length)
        elif verdict.outcome is Outcome.TIED:  # shorter steps would show even less
            self.value = max(self.value, min(rule.expansion * length, 1.0))
        elif verdict.outcome is Outcome.REFUSED:
            # A rejection by an early stage is cheap news, so it does only a part of the shrinking.
            target = rule.contraction * max(length, self.value / 4)
            self.value *= min(target / self.value, 1) ** verdict.paid
            if self.value <= self.resolution:
                self.resolution *= 0.5 ** (rule.pace * verdict.paid / self.n)
                self.value = self.resolution
                return True
        return False

    def refine(self, looks: int) -> bool:
        """The models have seen no step in so many `looks`. Returns whether to look closer."""
        if looks > self.rule.criticality_steps or self.value < LEAST_RADIUS * self.shortest:
            return False
        self.value = max(self.rule.refinement * self.value, 1e-15)
        self.resolution = min(self.resolution, self.value)
        return True

    def reopen(self, frame: float) -> None:
        """After a poll, look at least as far as the poll did."""
        self.value = max(self.value, min(frame, self.rule.initial))
        self._lift(min(frame, self.value))

    def _lift(self, length: float) -> None:
        wanted = min(self.rule.refinement * length, self.coarsest)
        self.resolution = min(max(self.resolution, wanted), self.value)
