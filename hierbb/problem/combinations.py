"""Which features go together. A pair that is not in `RULES` works.

The table gives the refusals, the warnings and `docs/combinations.md`. What one stage or variable
may not declare at once is checked where it is declared.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import StrEnum
from itertools import product
from typing import Any

import attrs
import numpy as np

from hierbb.problem.problem import Problem


@attrs.frozen
class Setup:
    """A problem, and what a caller asks to do with it."""

    problem: Problem
    #: The public function that was called.
    study: str = "minimize"
    #: None for a caller's own function, and where the caller leaves the choice to a study.
    strategy: str | None = None
    #: By name: the arguments and the fields of `Options` that are not at their defaults.
    given: Mapping[str, Any] = attrs.field(factory=dict)
    #: Whether the result's message will say that every lower level is too dear to use.
    levels_too_dear: bool = False


@attrs.frozen
class Feature:
    #: As the manual calls it.
    label: str
    #: Gives the words that name it in a message, or something false if the setup lacks it.
    find: Callable[[Setup], object]


class Verdict(StrEnum):
    REFUSED = "refused"
    #: The pair runs, with a warning that the first of the two has no effect.
    IGNORED = "ignored"


@attrs.frozen
class Rule:
    """The verdict on each of `these` with each of `those`."""

    verdict: Verdict
    these: tuple[Feature, ...]
    those: tuple[Feature, ...]
    #: Of a refusal, the message, with `{0}` and `{1}` for the pair. Of a warning, the reason.
    text: str


def _fact(label: str, holds: Callable[[Setup], object]) -> Feature:
    return Feature(label, lambda s: holds(s) and label.replace("`", ""))


def _first(label: str, words: str, names: Callable[[Problem], Iterable[str]]) -> Feature:
    """A feature of stages, outputs or variables. A message names the first that has it."""
    return Feature(label, lambda s: next((words.format(name) for name in names(s.problem)), None))


def _option(name: str) -> Feature:
    def find(setup: Setup) -> object:
        value = setup.given.get(name)
        shown = f"={value!r}" if isinstance(value, str | int | float) else ""
        return name in setup.given and f"option {name}{shown}"

    return Feature(f"`{name}`", find)


def _strategy(name: str) -> Feature:
    return Feature(f'`"{name}"`', lambda s: s.strategy == name and f"strategy {name!r}")


def _other_than(name: str) -> Feature:
    return Feature(
        f'a strategy other than `"{name}"`',
        lambda s: s.strategy not in (name, None) and f"strategy {s.strategy!r}",
    )


def _order(name: str) -> Feature:
    words = f"order={name!r}"
    return Feature(f'`order="{name}"`', lambda s: s.given.get("order") == name and words)


def _study(name: str, words: str) -> Feature:
    return Feature(f"`{name}`", lambda s: s.study == name and words)


def _noisy(problem: Problem | None) -> list[str]:
    return [stage.name for stage in problem.declared if stage.noisy] if problem else []


def _levelled(problem: Problem | None) -> list[str]:
    return [stage.name for stage in problem.declared if len(stage.costs) > 1] if problem else []


def _variables(has: Callable[[Any], object]) -> Callable[[Problem], list[str]]:
    """The labels of the free variables of a kind."""

    def labels(problem: Problem) -> list[str]:
        space = problem.space
        return [space.labels[k] for k in np.flatnonzero(space.free) if has(space.variables[k])]

    return labels


def _only_categories(setup: Setup) -> bool:
    categorical = setup.problem.space.domain.categorical
    return bool(len(categorical) and categorical.all())


# What a problem has.
NOISE = _first("a noisy stage", "the noisy stage {!r}", _noisy)
SCENARIOS = _first(
    "`scenarios`", "scenarios= of stage {!r}", lambda p: (s.stage for s in p.scenarios if s)
)
NO_NOISE = _fact("no noisy stage", lambda s: not s.problem.noisy)
_LEVELS = _first("`fidelities`", "fidelities= of stage {!r}", _levelled)
LEVELS = Feature(_LEVELS.label, lambda s: not s.levels_too_dear and _LEVELS.find(s))
SURROGATE_NOISE = _first(
    "a noisy stage in the surrogate", "the noisy stage {!r}", lambda p: _noisy(p.surrogate)
)
SURROGATE_LEVELS = _first(
    "`fidelities` in the surrogate", "fidelities= of stage {!r}", lambda p: _levelled(p.surrogate)
)
MEASURED_COST = _first(
    "a measured or reported cost",
    "stage {}",
    lambda p: (f"{s.name!r} has cost={s.costs[0]!r}" for s in p.stages if s.declared_cost is None),
)
NO_FOLDER = _fact(
    "no stage that works in a folder", lambda s: not any(c.folder_users for c in s.problem.chains)
)
CONSTRAINT = _first(
    "a constraint",
    "a problem in which {!r} is a constraint",
    lambda p: (c.name for c in p.constraints),
)
NO_CONSTRAINT = _fact("no constraint", lambda s: not s.problem.constraints)
LINEAR = _fact("linear constraints", lambda s: len(s.problem.space.domain.polytope))
NO_OBJECTIVE = _fact("a problem with no objective", lambda s: s.problem.objective is None)
MINIMAX = _fact(
    "a minimax objective", lambda s: any(p.pieces and not p.squares for p in s.problem.pieces)
)
SQUARES = _fact("`least_squares=True`", lambda s: any(p.squares for p in s.problem.pieces))
BOUNDED = _first(
    "a bound",
    "a problem in which variable {!r} has a bound, where it needs (None, None)",
    _variables(lambda v: np.isfinite(v.bounds()).any()),
)
UNBOUNDED = _first(
    "an unbounded variable",
    "variable {!r} has none",
    _variables(lambda v: not np.isfinite(v.bounds()).all()),
)
NOT_PLAIN = _first(
    "a variable that is not a plain real",
    "variable {!r}, which is not a plain real",
    _variables(lambda v: v.step or v.log or v.period is not None),
)
NO_CATEGORY = _fact(
    "no categorical variable", lambda s: not s.problem.space.domain.categorical.any()
)
ONLY_CATEGORIES = _fact("only categorical variables", _only_categories)
ONLY_STEPS = _fact(
    "no continuous variable", lambda s: not _variables(lambda v: not v.step)(s.problem)
)

# What a caller asks for.
AUTO, PSD, LAGRANGIAN, TRUST_REGION = map(_strategy, ("auto", "psd", "lagrangian", "trust-region"))
BY_COST, BY_INFEASIBILITY = _order("cost"), _order("infeasibility")
COMPARE, PARETO = _study("compare", "a comparison"), _study("pareto", "a front")
SENSITIVITY = _study("sensitivity", "sensitivity")
SAMPLING = _study("sample_feasibility", "sampling")
NO_BUDGET = _fact("no `budget`", lambda s: s.strategy and "budget" not in s.given)
NOTHING_STORED = _fact(
    "neither `journal` nor `known`", lambda s: not s.given.keys() & {"journal", "known"}
)
TARGET, RETRY = _option("target"), _option("retry")
FOLDERS = Feature(
    "`folders` and `keep`", lambda s: _option("folders").find(s) or _option("keep").find(s)
)
MODELS, MODEL_SEARCH, MODEL_ORDERING, WELL_POISED = map(
    _option, ("models", "model_search", "model_ordering", "well_poised")
)
POLL, ANISOTROPIC, SPECULATIVE, SUFFICIENT_DECREASE = map(
    _option, ("poll", "anisotropic", "speculative", "sufficient_decrease")
)
EXTENDED_POLL, MIN_FRAME, PROGRESSIVE_TO_EXTREME = map(
    _option, ("extended_poll", "min_frame", "progressive_to_extreme")
)
SEARCHES, SURROGATE, CONFIDENCE = map(_option, ("searches", "surrogate", "confidence"))
NO_MODELS = Feature("`models=False`", MODELS.find)
PLAIN_POLL = Feature(
    "a `poll` other than OrthoMADS",
    lambda s: not s.given.get("poll", "ortho").startswith("ortho") and POLL.find(s),
)
AUTO_WITH_MODELS = Feature('`"auto"` with models', lambda s: not MODELS.find(s) and AUTO.find(s))


def _exact(feature: Feature) -> Feature:
    label = f"{feature.label} and no noise"
    return Feature(label, lambda s: not s.problem.noisy and feature.find(s))


def _refused(these: list[Feature], those: list[Feature], message: str) -> Rule:
    return Rule(Verdict.REFUSED, tuple(these), tuple(those), message)


def _ignored(these: list[Feature], those: list[Feature], reason: str) -> Rule:
    return Rule(Verdict.IGNORED, tuple(these), tuple(those), reason)


CLASSIC_ON_CATEGORIES = _fact(
    'only categorical variables and a strategy other than `"auto"`',
    lambda s: _only_categories(s) and _other_than("auto").find(s),
)
_OF_MODELS = [MODEL_SEARCH, MODEL_ORDERING, WELL_POISED]
_OF_POLLS = [POLL, ANISOTROPIC, SPECULATIVE, SUFFICIENT_DECREASE]
_FIX_SEED = "fix the stage's seed and count and leave out noisy=True"

#: The first rule that applies to a feature speaks for it.
RULES = (
    _refused([SCENARIOS], [NOISE], "{0} cannot go with {1}: " + _FIX_SEED),
    _refused(
        [COMPARE, PARETO, SENSITIVITY, SAMPLING, _other_than("auto"), BY_INFEASIBILITY],
        [NOISE],
        "{0} cannot take {1}. Use minimize with strategy='auto', or " + _FIX_SEED,
    ),
    _refused(
        [NOISE],
        [NO_BUDGET],
        "a problem with {0} needs a budget: more replications would always help",
    ),
    _refused([SURROGATE], [SURROGATE_NOISE], "a static surrogate cannot take {1}: " + _FIX_SEED),
    _refused([PARETO], [TRUST_REGION], "{1} cannot limit an objective. Use strategy='auto'"),
    _refused([PARETO], [SQUARES], "{0} cannot take {1}: return the sum of squares"),
    _refused([PARETO], [SURROGATE], "{0} cannot use {1}, which has only one objective"),
    _refused(
        [TRUST_REGION],
        [NO_OBJECTIVE, MINIMAX, CONSTRAINT, LINEAR, NOT_PLAIN, BOUNDED],
        "{0} is for one smooth objective of unbounded real variables, and cannot take {1}. "
        "Use strategy='auto'",
    ),
    _refused([TRUST_REGION], [SEARCHES], "{0} has no search step for {1}"),
    _refused([BY_INFEASIBILITY, SAMPLING], [UNBOUNDED], "{0} needs finite bounds, and {1}"),
    _refused([BY_COST], [MEASURED_COST], "{0} needs declared costs, and {1}"),
    _refused([TARGET], [NO_OBJECTIVE], "target needs a problem with an objective"),
    _ignored(
        [MODELS, *_OF_MODELS, *_OF_POLLS], [TRUST_REGION], "it has its own model, and no poll"
    ),
    _ignored([SEARCHES], [NOISE], "the search is local under noise"),
    _ignored(
        [*_OF_POLLS, MODEL_ORDERING, MIN_FRAME],
        [NOISE],
        "MADS runs only until the exact limits are met",
    ),
    _ignored([CONFIDENCE], [NO_NOISE], "an exact limit holds or does not"),
    _ignored(_OF_MODELS, [NO_MODELS], "there are no models"),
    _ignored([WELL_POISED], [AUTO], "it chooses the points of its models by its own rule"),
    _ignored([SPECULATIVE], [AUTO_WITH_MODELS], "its model steps take the place of that search"),
    _ignored(
        [SPECULATIVE, MODEL_ORDERING],
        [LAGRANGIAN],
        "only a run that strategy 'int' has to finish uses it",
    ),
    _ignored([ANISOTROPIC], [PLAIN_POLL], "that poll has one frame size for all variables"),
    _ignored([PROGRESSIVE_TO_EXTREME], [_other_than("pb")], "only 'pb' has a progressive barrier"),
    _ignored([PROGRESSIVE_TO_EXTREME, BY_INFEASIBILITY], [NO_CONSTRAINT], "no point is infeasible"),
    _ignored([EXTENDED_POLL], [NO_CATEGORY], "there is no other category to descend in"),
    _ignored(
        [MODEL_ORDERING, WELL_POISED, POLL, ANISOTROPIC, SPECULATIVE, EXTENDED_POLL, PSD],
        [_exact(ONLY_CATEGORIES)],
        "the search only tries neighbours",
    ),
    _ignored([MODELS, MODEL_SEARCH], [CLASSIC_ON_CATEGORIES], "only 'auto' models categories"),
    _ignored([MIN_FRAME], [ONLY_STEPS], "a descent ends at single steps"),
    _ignored([LAGRANGIAN], [NO_OBJECTIVE], "strategy 'int' seeks the feasible point"),
    _ignored(
        [LEVELS],
        [_other_than("auto"), _exact(NO_MODELS), ONLY_CATEGORIES],
        "only the models of strategy 'auto' can use a lower level, so the last alone is run",
    ),
    _ignored([LEVELS], [PARETO], "it runs the last level alone"),
    _ignored([SURROGATE_LEVELS], [SURROGATE], "a surrogate runs at its last level"),
    _ignored([RETRY], [NOTHING_STORED], "there are no earlier failures"),
    _ignored([FOLDERS], [NO_FOLDER], "no folder is made"),
)


@attrs.frozen
class Clash:
    """A pair of a setup's features that does not work."""

    this: Feature
    that: Feature
    message: str


def clashes(setup: Setup, verdict: Verdict) -> Iterator[Clash]:
    """Those with that verdict, and at most one for each feature."""
    named = set()
    for rule in (rule for rule in RULES if rule.verdict is verdict):
        for this, that in product(rule.these, rule.those):
            if this not in named and (one := this.find(setup)) and (other := that.find(setup)):
                named.add(this)
                warning = "{0} has no effect with {1}: " if verdict is Verdict.IGNORED else ""
                yield Clash(this, that, (warning + rule.text).format(one, other))


def refuse(setup: Setup) -> None:
    for clash in clashes(setup, Verdict.REFUSED):
        raise ValueError(clash.message)


def announce(*setups: Setup) -> None:
    """Warn once of each feature that has no effect, at the caller's own line."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("hierbb."):
        level, frame = level + 1, frame.f_back
    found = (clash.message for setup in setups for clash in clashes(setup, Verdict.IGNORED))
    for message in dict.fromkeys(found):
        warnings.warn(message, stacklevel=level)
