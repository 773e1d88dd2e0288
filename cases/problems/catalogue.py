"""Cases by name."""

from cases.problems import constructed, designs, development, mathematical
from cases.problems.case import Case
from cases.problems.variants import ROUGH, hidden, steep

DEVELOPMENT = {case.name: case for case in development.CASES}
HELD_OUT = {case.name: case for case in (*designs.CASES, *mathematical.CASES, *constructed.CASES)}

_VARIANTS = {variant.__name__: variant for variant in (steep, hidden, *ROUGH)}


def find(name: str) -> Case:
    """The case of this name, such as `g09` or `g09/noisy`. Send names to workers, not cases."""
    base, *variants = name.split("/")
    case = (DEVELOPMENT | HELD_OUT)[base]
    for variant in variants:
        case = _VARIANTS[variant](case)
    return case
