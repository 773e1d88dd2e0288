"""A design space and the chain of stages that checks a design."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import count
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hierbb.problem.checks import blaming
from hierbb.problem.command import Command
from hierbb.problem.consistency import check_noise, check_outputs, check_scenarios, entry_of
from hierbb.problem.expansion import Groups, Need, expanded, flat, outputs_of
from hierbb.problem.lineage import Lineage
from hierbb.problem.linear import Linear
from hierbb.problem.outputs import Output
from hierbb.problem.placeholders import names_in, parted, significance
from hierbb.problem.precision import Precision
from hierbb.problem.scenarios import Scenario
from hierbb.problem.space import Point, Space
from hierbb.problem.stage_set import StageSet
from hierbb.problem.stages import BaseStage
from hierbb.problem.units import label_text
from hierbb.problem.wiring import Wiring

#: The names of the fidelities: the chain whose values count, and its static surrogate.
TRUTH, SURROGATE = "truth", "surrogate"
#: The default of `Options.confidence`.
CONFIDENCE = 0.9


@attrs.frozen(eq=False, init=False, repr=False)
class Problem:
    """Variables, and the ordered stages that check a design.

    `variables` is a list of bounds, and functions get a float array; or a dict of bounds, and they
    get a dict. The objective may stand anywhere in `stages`. With none, the job is to find a
    feasible point. `linear` lists `Linear` constraints, which no trial violates. `title` heads
    the reports.
    """

    space: Space
    #: A declared stage with scenarios is here once for each.
    stages: tuple[BaseStage, ...]
    outputs: tuple[Output, ...]
    constraints: tuple[Output, ...]
    #: The objective, or its first piece, and all of its pieces.
    objective: Output | None
    pieces: tuple[Output, ...]
    #: The unrelaxable constraints.
    gates: tuple[Output, ...]
    #: By stage: its outputs.
    produces: tuple[tuple[Output, ...], ...]
    #: By stage: the stages whose return values it takes.
    needs: tuple[tuple[int, ...], ...]
    #: The same, by the name under which it takes them.
    takes: tuple[Mapping[str, Need], ...]
    #: By stage: the stages that run before it in any order, for a need or a gate.
    requires: tuple[StageSet, ...]
    #: By stage: the stages whose return values or files can reach it, directly or not.
    sources: tuple[StageSet, ...]
    #: By stage and free variable: whether the stage or one of its sources reads it.
    depends: NDArray[np.bool_]
    title: str = ""
    #: By declared name, of the outputs that have one.
    units: Mapping[str, str] = attrs.Factory(dict)
    #: Within a run: how sure a noisy limit must be to count as met.
    confidence: float = CONFIDENCE
    #: The name of the fidelity at which these stages check a design.
    fidelity: str = TRUTH
    #: Within a run: the static surrogate.
    surrogate: "Problem | None" = None
    #: Within a run: what the journal has held before this problem.
    lineage: Lineage = attrs.Factory(Lineage)

    def __init__(
        self,
        variables: Iterable[Any] | Mapping[str, Any],
        stages: Iterable[BaseStage],
        *,
        linear: Linear | Sequence[Linear] = (),
        title: str | None = None,
    ) -> None:
        space, declared = Space.of(variables, linear), _named(_listed(stages))
        for stage in declared:
            with blaming(f"stage {stage.name!r}"):
                stage.check(space)
        groups = Groups(chain := _named(expanded(declared)))
        produces, takes, reads = [], [], np.zeros((len(chain), len(space.lower)), bool)
        needs: list[tuple[int, ...]] = []
        units: dict[str, str] = {}
        for index, stage in enumerate(chain):
            with blaming(f"stage {stage.name!r}"):
                produces.append(outputs_of(stage, index))
                if groups.members[stage.declared_name][0] == index:
                    units |= stage.units(stage.declare(index))
                takes.append({name: groups.need(name, index) for name in stage.needs})
                needs.append(flat(takes[-1]))
                reads[index, space.used(stage.uses)] = True
                check_noise(stage, produces[-1], [chain[need] for need in needs[-1]])
        sources, depends = _sources(chain, needs, reads[:, space.free])
        check_scenarios(chain, sources)
        pieces = sum(output.pieces > 0 for group in produces for output in group)
        produces = [
            tuple(attrs.evolve(o, pieces=pieces) if o.pieces else o for o in group)
            for group in produces
        ]
        outputs = tuple(output for group in produces for output in group)
        check_outputs(outputs, chain)
        gates = tuple(output for output in outputs if not output.relaxable)
        self.__attrs_init__(
            space=_as_written(space, chain),
            stages=chain,
            outputs=outputs,
            constraints=tuple(output for output in outputs if not output.is_objective),
            objective=next((output for output in outputs if output.is_objective), None),
            pieces=tuple(output for output in outputs if output.is_objective),
            gates=gates,
            produces=tuple(produces),
            needs=tuple(needs),
            takes=tuple(takes),
            requires=groups.requires(needs, gates),
            sources=sources,
            depends=depends,
            title=label_text(title, "title"),
            units=units,
        )

    @cached_property
    def scenarios(self) -> tuple[Scenario | None, ...]:
        """By stage."""
        return tuple(stage.scenario for stage in self.stages)

    @cached_property
    def scenario_stages(self) -> StageSet:
        return StageSet(k for k, scenario in enumerate(self.scenarios) if scenario is not None)

    @cached_property
    def groups(self) -> Mapping[str, Sequence[int]]:
        """By the name of a declared stage: the stages that it has become."""
        return Groups(self.stages).members

    @property
    def declared(self) -> list[BaseStage]:
        """What is called: one stage for all of its scenarios."""
        return list(dict.fromkeys(stage.shared or stage for stage in self.stages))

    def entry(self, output: Output) -> str:
        """The output's declared name, under which its stage returns it."""
        return entry_of(output, self.stages[output.stage])

    def unit(self, output: Output) -> str:
        return self.units.get(self.entry(output), "")

    def gathered(
        self, stage: int, given: Callable[[int], bool], value: Callable[[int], Any]
    ) -> dict[str, Any]:
        """The keyword arguments that hold the `value` of each need that is `given`."""
        inputs: dict[str, Any] = {}
        for name, need in self.takes[stage].items():
            if isinstance(need, int):
                inputs |= {name: value(need)} if given(need) else {}
            elif all(map(given, need.values())):
                inputs[name] = {key: value(k) for key, k in need.items()}
        return inputs

    @cached_property
    def noisy(self) -> bool:
        return any(stage.noisy for stage in self.stages)

    @cached_property
    def depth(self) -> int:
        """The most levels that a stage has below its last."""
        return max(len(stage.costs) for stage in self.stages) - 1

    @cached_property
    def adjustable(self) -> StageSet:
        """The stages that are told a seed or a level."""
        return StageSet(k for k, s in enumerate(self.stages) if s.noisy or s.fidelities)

    @cached_property
    def folder_users(self) -> StageSet:
        return StageSet(k for k, stage in enumerate(self.stages) if stage.uses_folder)

    @cached_property
    def named_sources(self) -> tuple[StageSet, ...]:
        """By stage: its sources by `needs` alone, which is all in any order but the declared."""
        sources: list[StageSet] = []
        for needs in self.needs:
            sources.append(StageSet(needs).union(*(sources[need] for need in needs)))
        return tuple(sources)

    @cached_property
    def needed_by(self) -> Mapping[int, StageSet]:
        """By stage whose return value is taken: the stages that take it."""
        takers = defaultdict(list)
        for stage, needs in enumerate(self.needs):
            for need in needs:
                takers[need].append(stage)
        return {need: StageSet(stages) for need, stages in takers.items()}

    @cached_property
    def gate_stages(self) -> Mapping[str, int]:
        """By unrelaxable constraint, the earliest first: the `place` of its stage."""
        places = {gate.name: self.place(gate.stage) for gate in self.gates}
        return dict(sorted(places.items(), key=lambda item: item[1]))

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring.of(self.stages, self.needs)

    def place(self, stage: int) -> int:
        """The stage's index. That of a formula of `x` alone is below 0, since it runs first."""
        return stage - len(self.stages) if self.wiring.is_known(stage) else stage

    @cached_property
    def has_curves(self) -> bool:
        """Whether it has a formula, a sum of squares, limits by element or scenarios."""
        by_element = any(output.squares or output.shape for output in self.outputs)
        return by_element or bool(self.wiring.simulators or self.scenario_stages)

    @cached_property
    def reusable(self) -> StageSet:
        """The stages of which two trials can need the same result."""
        repeats, partly = self.noisy or self.depth > 0, np.any(~self.depends, axis=1)
        return StageSet(
            k
            for k, stage in enumerate(self.stages)
            if not stage.formula and (partly[k] or (repeats and not stage.noisy))
        )

    def unused(self, stage: int) -> tuple[str, ...]:
        """The labels of the variables that the stage's `uses` leaves out."""
        if (uses := self.stages[stage].uses) is None:
            return ()
        used = set(self.space.used(uses))
        return tuple(label for k, label in enumerate(self.space.labels) if k not in used)

    def seen(self, x: Point, stage: int) -> Point:
        """Without the variables that the stage does not declare, so that it cannot rely on them."""
        if (uses := self.stages[stage].uses) is None:
            return x
        space = self.space
        if isinstance(x, dict):
            return {space.labels[k]: x[space.labels[k]] for k in space.used(uses)}
        return np.where(np.isin(np.arange(len(x)), space.used(uses)), x, np.nan)

    def is_reusable(self, stage: int) -> bool:
        return stage in self.reusable

    @property
    def chains(self) -> tuple["Problem", ...]:
        """The problem at each fidelity: this one, and then its static surrogate if it has one."""
        return (self,) if self.surrogate is None else (self, self.surrogate)

    @cached_property
    def labels(self) -> list[str]:
        """The names of the stages in results, tasks and journals, which tell fidelities apart."""
        prefix = "" if self.fidelity == TRUTH else f"{self.fidelity}."
        return [prefix + stage.name for stage in self.stages]

    @cached_property
    def declared_labels(self) -> list[str]:
        """By stage: the label of the stage as it was declared, which its scenarios share."""
        prefix = "" if self.fidelity == TRUTH else f"{self.fidelity}."
        return [prefix + stage.declared_name for stage in self.stages]

    def with_surrogate(self, surrogate: "Problem") -> "Problem":
        """A copy with a static surrogate, which takes on this space and its linear constraints."""
        surrogate = surrogate.replaced(space=self.space, fidelity=SURROGATE, surrogate=None)
        taken = set(self.labels)
        if clash := [label for label in surrogate.labels if label in taken]:
            raise ValueError(f"duplicate name: the problem has a stage called {clash[0]!r}")
        return self.replaced(surrogate=surrogate)

    def replaced(self, **changes: object) -> "Problem":
        """A copy with other values in these fields, which are not checked."""
        changed = copy.copy(self)
        for name, value in changes.items():
            object.__setattr__(changed, name, value)
        return changed

    def __repr__(self) -> str:
        chain = " -> ".join(self.groups)
        return f"<Problem in {', '.join(self.space.labels)}: {chain}>"


def _listed(stages: Iterable[BaseStage]) -> list[BaseStage]:
    if not isinstance(stages, Iterable) or isinstance(stages, Mapping | str):
        raise TypeError(f"stages must be a list, not {stages!r}")
    chain = list(stages)
    if not chain:
        raise ValueError("stages is empty: a problem needs at least one stage")
    for index, stage in enumerate(chain):
        if not isinstance(stage, BaseStage):
            raise TypeError(
                f"stages[{index}] is {stage!r}: wrap it in a Constraint, an Objective or a Stage"
            )
        if not isinstance(stage.name, str):
            raise TypeError(f"stages[{index}]: name must be text, not {stage.name!r}")
    return chain


def _named(stages: Sequence[BaseStage]) -> tuple[BaseStage, ...]:
    taken: set[str] = set()
    for stage in stages:
        if stage.name and stage.name in taken:
            raise ValueError(f"duplicate name: two stages are called {stage.name!r}")
        taken.add(stage.name)
    named = []
    numbers = defaultdict[str, Iterator[int]](lambda: count(1))
    for stage in stages:
        if not stage.name:
            base = stage.default_name()
            names = (base if k == 1 else f"{base}_{k}" for k in numbers[base])
            stage = attrs.evolve(stage, name=next(name for name in names if name not in taken))
            taken.add(stage.name)
        named.append(stage)
    return tuple(named)


def _sources(
    stages: Sequence[BaseStage], needs: Sequence[Sequence[int]], reads: NDArray[np.bool_]
) -> tuple[tuple[StageSet, ...], NDArray[np.bool_]]:
    """The stages' sources, and the variables that they depend on.

    A stage that depends on every variable shares the point's folder with the earlier ones. In a
    scenario it shares that scenario's, which starts with their files.
    """
    sources: list[StageSet] = []
    depends = reads.copy()
    # The earlier stages that leave files, with their sources: all, and those without noise.
    files = exact_files = StageSet()
    by_scenario: dict[str, StageSet] = defaultdict(StageSet)
    for index, stage in enumerate(stages):
        own = StageSet(needs[index]).union(*(sources[need] for need in needs[index]))
        depends[index] = depends[[index, *needs[index]]].any(axis=0)
        if stage.uses_folder and stage.scenario is not None:
            if depends[index].all():
                own = own.union(files, by_scenario[stage.scenario.name])
            by_scenario[stage.scenario.name] |= own | [index]
        elif stage.uses_folder:
            if depends[index].all():
                own |= files if stage.noisy else exact_files
            files = files.union(own, [index])
            exact_files = exact_files if stage.noisy else exact_files.union(own, [index])
        sources.append(own)
    return tuple(sources), depends


def _as_written(space: Space, chain: Sequence[BaseStage]) -> Space:
    """`space`, in which points that no program can tell apart are one point."""
    commands = [stage for stage in chain if isinstance(stage, Command)]
    used = {parted(n, space.labels) for c in commands for _, t in c.texts() for n in names_in(t)}
    if any(name == "point" for name, _ in used) or any(
        c.appends_point(space.labels) for c in commands
    ):
        return space
    domain, precisions = space.domain, {}
    labels = [label for label, free in zip(space.labels, space.free, strict=True) if free]
    for k, label in enumerate(labels):
        formats = [significance(spec) for name, spec in used if name == label]
        # Rounding could break a linear constraint, or leave a variable's own steps.
        if formats and all(formats) and not (domain.steps[k] or domain.polytope.matrix[:, k].any()):
            precisions[k] = Precision(frozenset(f for f in formats if f))
    return attrs.evolve(space, domain=attrs.evolve(domain, precisions=precisions))
