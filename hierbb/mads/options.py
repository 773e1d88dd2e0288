"""Tuning of the core."""

from collections.abc import Callable
from typing import Any

import attrs

from hierbb.problem import Problem
from hierbb.problem.checks import count, number, unknown
from hierbb.problem.problem import CONFIDENCE

POLLS = ("ortho2n", "ortho_n+1", "ltmads", "gps", "coordinate")
SEARCHES = ("latin", "vns", "rbf", "kriging")


def _switch(options: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not isinstance(value, bool):
        raise TypeError(f"option {field.name} must be True or False, not {value!r}")


def _share(options: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not 0 < number(value, f"option {field.name}") < 1:
        raise ValueError(f"option {field.name} must be between 0 and 1, not {value!r}")


def _confidence(options: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not 0.5 <= number(value, "option confidence") < 1:
        raise ValueError(f"option confidence must be at least 0.5 and below 1, not {value!r}")


def _count(options: object, field: "attrs.Attribute[Any]", value: object) -> None:
    count(value, f"option {field.name}", least=0)


def _poll(options: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not isinstance(value, str):
        raise TypeError(f"option poll must be a name such as {POLLS[0]!r}, not {value!r}")
    if value not in POLLS:
        raise ValueError(unknown("poll", value, POLLS))


def _searches(value: object) -> tuple[str | Callable[..., Any], ...]:
    searches = tuple(value) if isinstance(value, list | tuple) else (value,)
    for search in searches:
        if not isinstance(search, str) and not callable(search):
            raise TypeError(f"option searches takes names and functions, not {search!r}")
        if isinstance(search, str) and search not in SEARCHES:
            raise ValueError(unknown("search", search, SEARCHES))
    return searches


def _problem(options: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not isinstance(value, Problem | None):
        raise TypeError(f"option {field.name} must be a Problem, not {value!r}")


@attrs.frozen(kw_only=True)
class Options:
    """Tuning of the core. The defaults suit most problems."""

    #: Use models of the outputs to propose points and to order the poll.
    models: bool = attrs.field(default=True, validator=_switch)
    #: Either use of the models can be switched off alone.
    model_search: bool = attrs.field(default=True, validator=_switch)
    model_ordering: bool = attrs.field(default=True, validator=_switch)
    #: Interpolate a well-spread subset of the points, and not regress on all of them.
    well_poised: bool = attrs.field(default=False, validator=_switch)
    #: Let each variable have its own frame size.
    anisotropic: bool = attrs.field(default=True, validator=_switch)
    #: After a success, first try a longer step the same way.
    speculative: bool = attrs.field(default=True, validator=_switch)
    #: From how many neighbours in other categories to descend, once the incumbent has settled.
    extended_poll: int = attrs.field(default=8, validator=_count)
    #: A run has converged when the frame is this share of its first size.
    min_frame: float = attrs.field(default=1e-9, validator=_share)
    #: The poll's directions, and with them the relation of mesh to frame: one of `POLLS`.
    poll: str = attrs.field(default="ortho2n", validator=_poll)
    #: Round nothing to the mesh, and count only a large enough decrease as a success.
    sufficient_decrease: bool = attrs.field(default=False, validator=_switch)
    #: Under "pb", put a constraint under the extreme barrier once an incumbent satisfies it.
    progressive_to_extreme: bool = attrs.field(default=False, validator=_switch)
    #: Further searches before the poll: names from `SEARCHES`, or the user's own functions.
    searches: tuple[str | Callable[..., Any], ...] = attrs.field(default=(), converter=_searches)
    #: A cheap copy of the problem. It orders trials and proposes points, but rejects none.
    surrogate: Problem | None = attrs.field(default=None, validator=_problem)
    #: With noisy stages: how sure it must be that all limits hold, for a design to be feasible.
    confidence: float = attrs.field(default=CONFIDENCE, validator=_confidence)
