"""How far a step backs off from each modelled limit, by how that limit has treated earlier ones."""

from collections.abc import Collection

import attrs
import numpy as np
from numpy.typing import NDArray

from hierbb.evaluation import Record
from hierbb.models.modelled import Modelled
from hierbb.problem import Array
from hierbb.step.rows import Rows


@attrs.frozen(kw_only=True)
class BackOff:
    """Ablation: "back-off"."""

    #: kappa, in standard deviations of the row's model: for a dear stage, and for a cheap one.
    dear: float = 0.7
    cheap: float = 0.3
    #: The first stages are cheap if together they cost at most this share of the chain.
    cheap_cost: float = 0.07
    #: A row's kappa is multiplied by this when it rejects a step. A step that passes divides
    #: those of its binding rows by this in all, so that about half pass however many rows bind.
    factor: float = 1.5
    #: The range of that multiplier, and its least value just after a rejection.
    least: float = 0.1
    most: float = 30.0
    after_rejection: float = 0.7
    #: The margins are cut to the next of `shares` if they leave less than this share of the gain.
    kept_gain: float = 0.5
    shares: tuple[float, ...] = (1.0, 0.2, 0.04)
    #: While no point is feasible, only passing counts, so this share is tried before them.
    seeking: float = 3.0
    #: A first miss by less than this share of the step's length leaves the radius as it is.
    near: float = 0.02


@attrs.define
class Margins:
    """A margin is a multiple of the model's deviation, and its error at the last `miss`."""

    rule: BackOff
    #: The stages whose rejections cost little.
    cheap: Collection[int] = ()
    #: The last step that a constraint rejected.
    miss: Record | None = None
    _multipliers: dict[str, Array] = attrs.Factory(dict)

    def copy(self) -> "Margins":
        multipliers = {name: own.copy() for name, own in self._multipliers.items()}
        return Margins(self.rule, self.cheap, self.miss, multipliers)

    def reset(self) -> None:
        self.miss = None
        self._multipliers.clear()

    def at(self, rows: Rows, s: Array) -> Array:
        """By modelled constraint, on its model's scale."""
        modelled, rule = rows.modelled, self.rule
        kappas = [rule.cheap if o.stage in self.cheap else rule.dear for o, _ in modelled.spans]
        deviations = modelled.each(kappas) * modelled.gather(self._multipliers, 1.0)
        margins = (deviations * modelled.model.spread(rows.region.point(s)))[rows.limits]
        if self.miss is not None:
            t, violated = rows.region.step_to(self.miss.x), modelled.gather(self.miss.rows) > 0
            errors = np.fmax(rows.errors(self.miss), 0) * (s @ s) / (t @ t)
            margins += np.where(violated[rows.limits], errors, 0)
        without = modelled.separates | modelled.is_equality | modelled.estimated
        return np.where(without[rows.limits], 0.0, margins)

    def calibrate(
        self, modelled: Modelled, record: Record, binding: NDArray[np.bool_], *, surprise: bool
    ) -> None:
        """Adjust each multiplier to the row's value at a step. A violation may be no `surprise`."""
        rule, values = self.rule, modelled.gather(record.rows)
        old, first = modelled.gather(self._multipliers, 1.0), 0
        fall = rule.factor ** (1 / max(binding.sum(), 1))
        new = np.where(binding | (old > 1), np.maximum(old / fall, rule.least), old)
        raised = np.clip(old * rule.factor, rule.after_rejection, rule.most)
        new = np.where((values > 0) & surprise, raised, new)
        for output, rows in modelled.spans:
            if (own := record.rows.get(output.name)) is not None:
                multipliers = self._multipliers.setdefault(output.name, np.ones(len(own)))
                multipliers[rows] = new[first : first + len(rows)]
            first += len(rows)
