"""Units and titles: labels for people. Nothing is converted, and no result rests on one."""

from collections.abc import Mapping, Sequence
from unicodedata import category

from hierbb.problem.checks import blaming, unknown
from hierbb.problem.outputs import Output

#: The key of a constraint's unit, beside its limits.
UNIT = "unit"


def label_text(text: object, what: str) -> str:
    """None stands for no label."""
    if not isinstance(text, str | None):
        raise TypeError(f"{what} must be text, not {text!r}")
    # A word processor's no-break or thin space would be spelt out like a control character.
    return "".join(" " if category(char) == "Zs" else char for char in text or "").strip()


def units_of(unit: object, constraints: object, outputs: Sequence[Output]) -> dict[str, str]:
    """By declared name, from a stage's `unit` and the entries of its `constraints`.

    One text is the unit of the stage's objective, or else of its only output.
    """
    names = [output.name for output in outputs]
    if isinstance(unit, Mapping):
        if extra := [name for name in unit if name not in names]:
            hint = unknown("output", extra[0], names) if names else "entry, but the stage no output"
            raise ValueError(f"unit has an {hint}")
        given = {name: label_text(text, f"the unit of {name!r}") for name, text in unit.items()}
    else:
        owners = [o.name for o in outputs if o.is_objective] or names * (len(names) == 1)
        if (text := label_text(unit, UNIT)) and not owners:
            raise ValueError(
                f"unit={text!r} could mean any of {', '.join(names)}: put it beside each one's "
                "limits, or map their names to units"
                if names
                else f"unit={text!r} labels an output, and this stage has none"
            )
        given = dict.fromkeys(owners, text)
    for name, limits in constraints.items() if isinstance(constraints, Mapping) else ():
        with blaming(f"constraint {name!r}"):
            if isinstance(limits, Mapping) and (own := label_text(limits.get(UNIT), UNIT)):
                if (other := given.get(name)) and other != own:
                    raise ValueError(f"it has two units, {own!r} and {other!r}")
                given[name] = own
    return {name: text for name, text in given.items() if text}
