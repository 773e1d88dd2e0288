"""A problem as a journal declares it."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from hierbb.journal.values import decode, encode
from hierbb.problem import BaseStage, Linear, Output, Problem, Scenario
from hierbb.problem.checks import count, number
from hierbb.problem.expansion import changed
from hierbb.problem.lineage import Lineage
from hierbb.problem.problem import CONFIDENCE
from hierbb.problem.scenarios import SCENARIO, described, name_of
from hierbb.problem.units import UNIT, label_text
from hierbb.problem.variables import KINDS

Declaration = dict[str, Any]


def declaration_of(problem: Problem) -> Declaration:
    space = problem.space
    variables = [
        {"name": str(label), "kind": type(variable).__name__.lower(), **variable.identity()}
        for label, variable in zip(space.labels, space.variables, strict=True)
    ]
    stages = [
        {
            "name": str(stage.name),
            "identity": identity_of(stage, problem),
            "cost": _cost(stage.costs[0]),
            **({"costs": list(map(_cost, stage.costs[::-1]))} if stage.fidelities else {}),
            "needs": list(map(str, stage.needs)),
            "outputs": [_fields(output) | {"name": str(output.name)} for output in outputs],
            **({"scripts": scripts} if (scripts := stage.scripts()) else {}),
            **({"of": [own.stage, described(own.key)]} if (own := stage.scenario) else {}),
            **({"folder": True} if stage.uses_folder and tells_folders(problem) else {}),
            **({"slot": slots[k]} if (slots := problem.lineage.slots) else {}),
        }
        for k, (stage, outputs) in enumerate(zip(problem.stages, problem.produces, strict=True))
    ]
    whole = {"named": space.names is not None, "variables": variables, "stages": stages}
    if problem.noisy:
        whole["confidence"] = float(problem.confidence)
    if len(polytope := space.domain.polytope):
        matrix = np.zeros((len(polytope), len(space.free)))
        matrix[:, space.free] = polytope.matrix
        parts = matrix.tolist(), polytope.limits.tolist(), polytope.equal.tolist()
        whole["linear"] = [list(row) for row in zip(*parts, strict=True)]
    labels = {"title": problem.title, "variables": space.units, "outputs": dict(problem.units)}
    as_read: Declaration = json.loads(json.dumps(encode(whole)))
    if any(labels.values()):  # under a key of their own, which every release passes over
        as_read["labels"] = {key: value for key, value in labels.items() if value}
    if problem.surrogate is not None:
        as_read["surrogate"] = {"stages": declaration_of(problem.surrogate)["stages"]}
    return as_read


def tells_folders(chain: Problem) -> bool:
    """Whether its declaration says which stages work in a folder. It then has version 3."""
    return chain.has_curves or bool(chain.lineage.slots)


def identity_of(stage: BaseStage, problem: Problem) -> dict[str, Any]:
    """What was reused under one `uses` need not hold under another."""
    used = [problem.space.labels[k] for k in problem.space.used(stage.uses)]
    return stage.identity() | ({} if stage.uses is None else {"uses": used})


def _cost(cost: float | str) -> float | str:
    return cost if isinstance(cost, str) else float(cost)


def _fields(output: Output) -> dict[str, Any]:
    """Defaults are left out, so that a field added later changes no declaration."""
    return attrs.asdict(
        output,
        filter=lambda f, v: f.name != "stage" and (isinstance(v, np.ndarray) or v != f.default),
    )


def edited_scripts(stored: Problem, new: Problem) -> Iterator[str]:
    for before, now in zip(stored.chains, new.chains, strict=True):
        scripts = {stage.declared_name: stage.scripts() for stage in before.stages}
        for name, members in now.groups.items():
            for script, digest in now.stages[members[0]].scripts().items():
                if scripts.get(name, {}).get(script, digest) != digest:
                    yield f"{script} of stage {name!r}"


def fingerprint(identity: Mapping[str, Any]) -> dict[str, Any]:
    """As a journal gives it back, and without how a program is read, since that may be mended."""
    kept = {key: value for key, value in identity.items() if key != "outputs"}
    return dict(json.loads(json.dumps(encode(kept))))


@attrs.frozen(eq=False, slots=False, kw_only=True)
class StoredStage(BaseStage):
    """A stage of which only the declaration is left. It cannot be run."""

    returns_mapping = True

    stored: Mapping[str, Any]
    folder: bool

    @property
    def uses_folder(self) -> bool:
        return self.folder

    def declare(self, index: int) -> list[Output]:
        outputs = [_output(index, decode(fields)) for fields in self.stored["outputs"]]
        suffix = self.scenario.suffix if self.scenario else ""
        return [attrs.evolve(o, name=o.name.removesuffix(suffix)) for o in outputs]

    def default_name(self) -> str:
        raise ValueError("a stage has no name")

    def scripts(self) -> dict[str, str]:
        return dict(self.stored.get("scripts", {}))

    def identity(self) -> dict[str, Any]:
        return dict(decode(self.stored["identity"]))


def _output(stage: int, fields: Mapping[str, Any]) -> Output:
    output = Output(stage=stage, **fields)
    if not isinstance(output.name, str):
        raise TypeError("an output's name must be text")
    if not output.is_objective:  # for its checks
        Output.constraint(
            output.name, stage, lower=output.lower, upper=output.upper, tol=output.tol
        )
    elif output.squares:
        Output.residuals(output.name, stage, output.measured, output.sigma)
    return output


def _stored_stage(stage: Mapping[str, Any]) -> StoredStage:
    identity = decode(stage["identity"])
    levels = identity.get("fidelities")
    stored = StoredStage(
        name=stage["name"],
        cost=1 if levels else stage["cost"],
        needs=stage["needs"],
        noisy=identity.get("noisy", False),
        fidelities=levels and dict(zip(levels, stage["costs"], strict=True)),
        uses=identity.get("uses"),
        formula=identity.get("formula", False),
        stored=stage,
        folder=stage.get("folder") is True,
    )
    if "of" not in stage:
        return stored
    declared, key = stage["of"]
    return changed(stored, scenario=Scenario(declared, name_of(key), identity[SCENARIO], key))


def _lineage(stages: list[Mapping[str, Any]]) -> Lineage:
    if not any("slot" in stage for stage in stages):
        return Lineage()
    slots = tuple(count(stage["slot"], "slot", least=0) for stage in stages)
    if len(set(slots)) < len(slots):
        raise ValueError("two stages have one slot")
    return Lineage(slots)


def problem_of(declaration: Declaration) -> Problem:
    variables, labels = {}, declaration.get("labels", {})
    for fields in decode(declaration["variables"]):
        name, kind = fields.pop("name"), fields.pop("kind")
        variables[name] = KINDS[kind](**fields, unit=labels.get("variables", {}).get(name))
    stages = list(map(_stored_stage, declaration["stages"]))
    linear = [
        Linear(row, lower=limit if equal else None, upper=limit)
        for row, limit, equal in declaration.get("linear", [])
    ]
    listed = variables if declaration["named"] else list(variables.values())
    confidence = number(declaration.get("confidence", CONFIDENCE), "confidence")
    lineage = _lineage(declaration["stages"])
    units = {name: label_text(text, UNIT) for name, text in labels.get("outputs", {}).items()}
    problem = Problem(listed, stages, linear=linear, title=labels.get("title")).replaced(
        confidence=confidence, lineage=lineage, units=units
    )
    if "surrogate" not in declaration:
        return problem
    space = {key: declaration[key] for key in ("named", "variables")}
    return problem.with_surrogate(
        problem_of(space | {"stages": declaration["surrogate"]["stages"]})
    )
