"""The numbers that steer `auto` under noise. Lengths are shares of the box."""

import attrs


@attrs.frozen(kw_only=True)
class Noise:
    """They were set on four Monte Carlo chains other than those of `cases/benchmarks/accuracy`."""

    #: The first radius of the samples, in each variable, and the widest.
    radius: float = 0.1
    widest: float = 0.25
    #: The radius changes by at most this factor in a round.
    change: float = 1.4
    #: Cubic terms are taken to be the quadratic ones times the radius over this length.
    smoothness: float = 0.7
    #: Over the radius, a probability's logit changes by at most this.
    logits: float = 1.5
    #: A step goes at most this many radii.
    reach: float = 2.0
    #: A slope of one standard error moves the centre by this many radii.
    boldness: float = 0.8
    #: A round costs this share of what the descent has cost: after a long step, and after another.
    travelling: float = 0.05
    growth: float = 0.25
    #: A round is large enough to see this many events at a probability's limit.
    events: float = 4.0
    #: The mirrored pairs of points on one seed, beside the centre.
    pairs: int = 2
    #: So many steps are tried in a round, until one meets the exact limits.
    attempts: int = 6
    #: A new centre is rejected if it is out by this many standard errors.
    rejection: float = 3.0
    #: The share of the budget for the confirmation, if a noisy limit binds and if none does.
    confirmation: float = 0.5
    brief_confirmation: float = 0.1
    #: The share for the lower levels, and for choosing among starts and categories.
    lower_levels: float = 0.07
    scouting: float = 0.3
