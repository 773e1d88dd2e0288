"""How the problem of a journal may change, and what a run says of the change."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import attrs

from hierbb.journal.carrying import Question, barrier, carried, same_layout, same_region
from hierbb.journal.declaration import fingerprint, identity_of
from hierbb.journal.schema import Entry, Kind
from hierbb.journal.slots import slots_of
from hierbb.problem import BaseStage, Discrete, Output, Problem
from hierbb.problem.scenarios import SCENARIO

#: A remark lists this many names of each kind.
NAMED = 5
#: What a journal holds only as digests by name, which would tell a reader nothing.
_DIGESTS = ("templates", "env")


def other_space(old: Problem, new: Problem) -> Iterator[str]:
    """Why a point of one problem is none of the other. Bounds may move."""
    if len(old.chains) != len(new.chains):
        yield f"it was run {'with' if old.surrogate else 'without'} a surrogate"
    before, now = old.space, new.space
    if before.labels != now.labels:
        yield f"its variables are {', '.join(before.labels)}, not {', '.join(now.labels)}"
        return
    for label, *pair in zip(now.labels, before.variables, now.variables, strict=True):
        was, kind = ({"kind": type(v).__name__.lower(), **v.identity()} for v in pair)
        yield from _differences(f"variable {label!r}", was, kind, free=("low", "high", "values"))


def refusals(questions: Sequence[Question], new: Problem) -> Iterator[str]:
    """Why a journal is another problem's. The question may change, but not the simulators."""
    yield from other_space(questions[-1].problem, new)
    for k, chain in enumerate(new.chains):
        earlier = [question.problem.chains[k] for question in questions]
        for reason in (*_other_stages(earlier, chain), *_other_simulators(earlier[-1], chain)):
            yield "in the surrogate, " * (k > 0) + reason


def _other_stages(earlier: Sequence[Problem], new: Problem) -> Iterator[str]:
    old = earlier[-1]
    listed = f"its stages are {', '.join(old.groups)}, not {', '.join(new.groups)}"
    seen = {name for chain in earlier for name in chain.groups}
    if seen.isdisjoint(new.groups):
        yield listed
    if _simulators(old) - new.groups.keys() and _simulators(new) - seen:
        yield f"{listed} (a simulator may be added or removed, but not renamed or replaced)"
    for base in dict.fromkeys(map(_default_name, new.stages)):
        numbered = re.compile(rf"{re.escape(base)}(_\d+)?").fullmatch
        for other in earlier if base in new.groups else ():
            before, now = ({n for n in chain.groups if numbered(n)} for chain in (other, new))
            ran, runs = before & _simulators(other), now & _simulators(new)
            if before != now and ran != runs and ran & runs:
                yield f"{listed} (stages without a name= are told apart only by their places)"


def _simulators(chain: Problem) -> set[str]:
    return {stage.declared_name for stage in chain.stages if not stage.formula}


def _default_name(stage: BaseStage) -> str:
    with suppress(NotImplementedError):
        return stage.default_name()
    return ""


def _other_simulators(old: Problem, new: Problem) -> Iterator[str]:
    """A formula whose value a simulator is given counts as part of that."""
    fed = _simulators(new)
    for name, members in reversed(list(new.groups.items())):
        fed.update(new.stages[members[0]].needs if name in fed else ())
    for name in (name for name in new.groups if name in fed and name in old.groups):
        j, k = old.groups[name][0], new.groups[name][0]
        was = fingerprint(identity_of(old.stages[j], old))
        now = fingerprint(identity_of(new.stages[k], new))
        free = (SCENARIO, "formula") if new.stages[k].formula else (SCENARIO,)
        yield from _differences(f"stage {name!r}", was, now, free)
        gave = sorted(map(old.entry, old.produces[j]))
        gives = sorted(map(new.entry, new.produces[k]))
        # A protocol's line is read as a whole.
        if gave != gives and ("protocol" in now or (gave and gives and not {*gave} & {*gives})):
            yield f"stage {name!r} had outputs {gave!r}, not {gives!r}"


def _differences(
    what: str, before: Mapping[str, Any], now: Mapping[str, Any], free: Collection[str]
) -> Iterator[str]:
    for key in {**before, **now}:
        if key in free or (was := before.get(key)) == now.get(key):
            continue
        if key in _DIGESTS:
            old, new = was or {}, now.get(key) or {}
            names = _listed(name for name in old | new if old.get(name) != new.get(name))
            yield f"{what} has changed in its {key}: {names}"
        else:
            yield f"{what} had {key} {was!r}, not {now.get(key)!r}"


def moved_columns(questions: Sequence[Question], new: Problem) -> Iterator[str]:
    """How a program is read may be mended, but a column that gave values must keep its place."""
    for old, entries in questions:
        read = {(e.fidelity, e.receipt.stage, name) for e in entries for name in e.receipt.values}
        chains = {chain.fidelity: chain for chain in old.chains}
        stages = {
            (chain.fidelity, slot): stage
            for chain in new.chains
            for slot, stage in zip(slots_of(chain), chain.stages, strict=True)
        }
        for fidelity, k, output in sorted(read):
            before = chains[fidelity].stages[k]
            if (stage := stages.get((fidelity, chains[fidelity].lineage.slot(k)))) is None:
                continue
            name = output.removesuffix(before.scenario.suffix if before.scenario else "")
            was, now = (own.identity().get("outputs") for own in (before, stage))
            if isinstance(was, list) and isinstance(now, list) and name in was and name in now:
                i, j = was.index(name) + 1, now.index(name) + 1
                yield from [f"{name!r} was column {i}, not {j}"] * (i != j)


class Posed(NamedTuple):
    """A journal as its last question sees it."""

    problem: Problem
    entries: list[Entry]
    #: How many results the last change has dropped.
    dropped: int


def posed(questions: Sequence[Question]) -> Posed:
    problem = questions[-1].problem
    parts = [carried(question, problem) for question in questions]
    entries: list[Entry] = []
    for question, part in zip(questions, parts, strict=True):
        entries += part
        if question.problem is not problem and not same_layout(question.problem, problem):
            entries.append(barrier(problem))
    remark, dropped = _remark(questions, parts)
    return Posed(_placed(problem, _salt(questions[0].problem, problem), remark), entries, dropped)


def _salt(first: Problem, problem: Problem) -> bytes:
    def fixed(own: Problem) -> bytes:
        space = own.space
        return space.free.tobytes() + (space.lower[~space.free] + 0.0).tobytes()

    return b"" if fixed(first) == fixed(problem) else fixed(problem)


def _placed(chain: Problem, salt: bytes, remark: str) -> Problem:
    if not (salt or remark):
        return chain
    lineage = attrs.evolve(chain.lineage, salt=salt, remark=remark)
    surrogate = chain.surrogate and _placed(chain.surrogate, salt, "")
    return chain.replaced(lineage=lineage, surrogate=surrogate)


def _remark(questions: Sequence[Question], parts: Sequence[list[Entry]]) -> tuple[str, int]:
    """Of the last change that did more than alter a cost. `parts` are the carried entries."""
    for k in range(len(questions) - 1, 0, -1):
        if edits := "; ".join(_edits(questions[k - 1].problem, questions[k].problem)):
            fates = Counter(_fates(questions[:k], parts[:k]))
            kept, dropped = fates.pop("", 0), fates.total()
            said = f"The question has changed: {edits}. Earlier results: {kept:,} kept"
            why = f" ({_listed(f'{n:,} {fate}' for fate, n in fates.most_common())})"
            return f"{said}, {dropped:,} dropped{why * bool(dropped)}.", dropped
    return "", 0


def _fates(questions: Sequence[Question], parts: Sequence[list[Entry]]) -> Iterator[str]:
    """For each result of a simulator: why the change after `questions` drops it, or no text."""
    for question, part in zip(questions, parts, strict=True):
        chains = {chain.fidelity: chain for chain in question.problem.chains}
        before = carried(question, questions[-1].problem)
        for entry, was, moved in zip(question.entries, before, part, strict=True):
            if was.kind.is_aside and moved.kind.is_aside:  # an earlier change dropped it
                continue
            chain, stage = chains[entry.fidelity], entry.receipt.stage
            is_result = entry.kind in (Kind.RESULT, Kind.KNOWN) and not entry.receipt.reused
            if is_result and not chain.stages[stage].formula:
                fates = {Kind.DROPPED: f"of {chain.labels[stage]}", Kind.OUTSIDE: "out of bounds"}
                yield fates.get(moved.kind, "")


def _edits(old: Problem, new: Problem) -> Iterator[str]:
    before, now = _slots_by_label(old), _slots_by_label(new)
    was, asked = _requirements(old), _requirements(new)
    held = {label for label in now if before.get(label) == now[label]}
    outputs: dict[str, list[str]] = defaultdict(list)
    for label in (label for label in now if label in held):
        for name in was[label] | asked[label]:
            outputs[_edit(was[label].get(name), asked[label].get(name))].append(name)
    variables = zip(new.space.labels, old.space.variables, new.space.variables, strict=True)
    moved = {label: b for label, a, b in variables if a.identity() != b.identity()}
    edits: dict[str, Iterable[str]] = {
        "added": [*_lacking(new, old), *outputs["added"]],
        "removed": [*_lacking(old, new), *outputs["removed"]],
        "edited or gave other inputs to": (n for n in now if n in before and n not in held),
        "moved the limit of": outputs["limit"],
        "redefined": outputs["redefined"],
        "moved the bounds of": (n for n, own in moved.items() if not isinstance(own, Discrete)),
        "edited the catalogue of": (n for n, own in moved.items() if isinstance(own, Discrete)),
        "changed the": ["linear constraints"] * (not (moved or same_region(old, new))),
    }
    yield from (f"{edit} {text}" for edit, names in edits.items() if (text := _listed(names)))


def _edit(was: Output | None, now: Output | None) -> str:
    if was is None or now is None:
        return "added" if was is None else "removed"
    if was == now:
        return ""
    moved = attrs.evolve(was, lower=now.lower, upper=now.upper, tol=now.tol)
    return "limit" if moved == now else "redefined"


def _lacking(problem: Problem, other: Problem) -> Iterator[str]:
    """What `other` lacks: a whole stage, a whole scenario, or else one stage's scenario."""
    labels = _slots_by_label(other)
    declared = {label for chain in other.chains for label in chain.declared_labels}
    scenarios = {own.name for chain in other.chains for own in chain.scenarios if own}
    for chain in problem.chains:
        for label, whole, own in zip(
            chain.labels, chain.declared_labels, chain.scenarios, strict=True
        ):
            if whole not in declared:
                yield whole
            elif own and own.name not in scenarios:
                yield f"scenario {own.suffix[1:]}"
            elif label not in labels:
                yield label


def _slots_by_label(problem: Problem) -> dict[str, int]:
    pairs = (zip(chain.labels, slots_of(chain), strict=True) for chain in problem.chains)
    return {label: slot for own in pairs for label, slot in own}


def _requirements(problem: Problem) -> dict[str, dict[str, Output]]:
    """By stage's label and declared name: its outputs, without what follows from other stages."""
    return {
        label: {chain.entry(o): attrs.evolve(o, stage=0, pieces=bool(o.pieces)) for o in outputs}
        for chain in problem.chains
        for label, outputs in zip(chain.labels, chain.produces, strict=True)
    }


def _listed(names: Iterable[str]) -> str:
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - NAMED:,} more" * (len(unique) > NAMED)
    return ", ".join(unique[:NAMED]) + more
