"""The numbers that steer `auto`. Lengths are shares of the box, and costs are in whole chains.

A record names the row of `cases/benchmarks/ablation` that measures its mechanism. A value
without a source was tuned on the development problems of the benchmarks, and on real simulators
other than those of `cases/benchmarks/simulators`.
"""

import attrs

from hierbb.models.output_models import ModelParameters
from hierbb.step.margins import BackOff
from hierbb.step.radius import TrustRegion
from hierbb.strategies.auto.noise.parameters import Noise


@attrs.frozen(kw_only=True)
class Opening:
    """Steps 1 and 2. Ablation: "free stages first"."""

    #: The first stages are nearly free if together they cost at most this.
    free: float = 0.005
    #: The length of the steps along the axes: half the first frame of Audet et al. (2016). As in
    #: Powell (2006), it is also rho_0, the first resolution.
    step: float = 0.05


@attrs.frozen(kw_only=True)
class Spending:
    """The account over all kinds of trial."""

    #: A kind may owe this share of what the model steps owe and a linear model costs.
    share: float = 0.5
    #: A gain repays this many times what it would have cost at the recent rate.
    worth: float = 3.0
    #: That rate is taken over this last share of the descent.
    recent: float = 0.75
    #: Debts fade over this many times `n + 1` chains. Dividing the excess by e is worth no more.
    memory: float = 10.0
    #: A descent is not given up for a debt below this many times `n + 1` chains.
    patience: float = 4.0
    #: A trial counts for at least this, in the account and against the radius.
    least_charge: float = 0.2


@attrs.frozen(kw_only=True)
class Nonsmooth:
    """The pieces of a constraint with kinks. Ablation: "kinks"."""

    #: A row is split after this many more misses than hits, among steps up to the length `short`.
    misses: float = 3
    short: float = 0.1
    #: A rejection is a miss if the model's error is above this share of the change it allows.
    tolerance: float = 0.2
    #: The share of n pieces that are expected to meet, and the chains advanced for the first.
    meeting: float = 0.3
    advance: float = 12.0
    #: A piece's axis steps are this share of the step that found it, to stay on that piece.
    probe: float = 0.03
    #: A piece lapses after this many steps per variable without a value of its own.
    life: int = 2
    #: A row is smooth after all if its one model knew a new piece's slope to within this share.
    alike: float = 0.4


@attrs.frozen(kw_only=True)
class HiddenConstraints:
    """Regions where the chain fails. Ablations: "hidden constraint" and "retries"."""

    #: A region is modelled once it has this many failures, among `outcomes` points per variable.
    #: Fewer can often be separated by chance, even where a simulator crashes at random.
    failures: float = 5
    outcomes: int = 3
    #: A step to a failed point is tried again, cut short by up to this share. With 0, none is.
    shortening: float = 0.04


@attrs.frozen(kw_only=True)
class Restarts:
    """Steps 8 and 9. Ablation: "restarts"."""

    #: A descent has stalled after this many searches in which the models saw no step,
    stalls: int = 2
    #: unless a successful step to another place has followed them.
    same_place: float = 1e-3
    #: It pauses once it has less to gain than the first share of its objective and of its fall, or
    #: than the second share of its distance behind the best.
    polish: float = 1e-5
    behind: float = 0.3
    #: So does one that creeps along a kink or a jump: it has gained less than this share in the
    #: last so many times `n + 1` chains. If it is the best, it goes on after one restart.
    creep: float = 5e-3
    window: float = 4.0
    #: The best one is taken up again when the search elsewhere has cost this many first descents,
    #: or only so many times `n + 1` chains are left: enough for a poll and some steps.
    pause: float = 3.0
    reserve: float = 3.0
    #: Before a restart, global trials may cost so many times `n + 1` chains, each at least the
    #: second number.
    looks: float = 2.0
    least_charge: float = 0.3
    #: They keep this far from the ends of descents. A descent ends when it comes this near to one.
    apart: float = 0.1
    near: float = 0.05
    #: Restarts end after this many in a row found no new optimum, or this many no better one.
    repeats: int = 8
    fruitless: int = 100
    #: A run without a budget restarts only while it is infeasible, and at most this often.
    rescues: int = 5
    #: How many points a restart draws to find one where the chain runs.
    draws: int = 50
    #: Two descents found one optimum also if they ended this close in value.
    same_value: float = 1e-4


@attrs.frozen(kw_only=True)
class Levels:
    """Stages with `fidelities`, and static surrogates. The accuracy benchmark measures them."""

    #: One descent on a level costs at most this many times `n + 1` chains, and this share of the
    #: budget that is left.
    allowance: float = 0.3
    share: float = 0.05
    #: A level proposes at most this many times `n + 1` points in a row.
    most: int = 4
    #: The region in which a correction is trusted.
    region: TrustRegion = attrs.Factory(
        lambda: TrustRegion(initial=0.1, expansion=2, contraction=0.7)
    )
    #: In standard deviations of a correction: the back-off from a limit, and the bar for rejecting.
    margin: float = 0.7
    rejection: float = 3.0


@attrs.frozen(kw_only=True)
class Parameters:
    """All that steers `auto`."""

    #: Whether a chain stops on proof (Alarie et al., 2021, Algorithm 2.1). Ablation: the same name.
    interruption: bool = True
    opening: Opening = Opening()
    models: ModelParameters = attrs.Factory(ModelParameters)
    spending: Spending = Spending()
    trust_region: TrustRegion = attrs.Factory(TrustRegion)
    back_off: BackOff = attrs.Factory(BackOff)
    nonsmooth: Nonsmooth = Nonsmooth()
    hidden: HiddenConstraints = HiddenConstraints()
    restarts: Restarts = Restarts()
    levels: Levels = Levels()
    noise: Noise = attrs.Factory(Noise)


DEFAULTS = Parameters()
