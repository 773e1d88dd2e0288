"""What the anisotropic mesh adds to MADS without models."""

from functools import partial
from pathlib import Path
from unittest.mock import patch

import hierbb as hb
from cases.problems.literature import LITERATURE, badly_scaled, noisy
from cases.replicas.quadratic_models.command import command
from cases.replicas.quadratic_models.runs import Study
from hierbb.mads.mesh import Mesh
from hierbb.problem import Array

_CASES = list(LITERATURE.values())


def _in_first_frames(mesh: Mesh, step: Array) -> Array:
    """Section 3.2 compares the lengths of a step's parts, and not their shares of the frame."""
    return abs(step / mesh.unit)


STUDY = Study(
    title="Dynamic scaling of the mesh",
    folder=Path(__file__).parent,
    groups={
        "as published": _CASES,
        "badly scaled": [badly_scaled(case) for case in _CASES if case.bounds is None],
        "noisy": [noisy(case) for case in _CASES],
    },
    variants={
        "isotropic": hb.Options(models=False, anisotropic=False),
        "anisotropic": hb.Options(models=False),
        "published rule": hb.Options(models=False),
    },
    patches={"published rule": partial(patch.object, Mesh, "movement", _in_first_frames)},
    seeds=10,
)
main = command(STUDY)
