"""What the model search and the model ordering each add to MADS."""

from pathlib import Path

import hierbb as hb
from cases.problems.literature import KINDS
from cases.replicas.quadratic_models.command import command
from cases.replicas.quadratic_models.runs import Study

STUDY = Study(
    title="Quadratic models in MADS",
    folder=Path(__file__).parent,
    groups=KINDS,
    variants={
        "no models": hb.Options(models=False),
        "ordering only": hb.Options(model_search=False),
        "search only": hb.Options(model_ordering=False),
        "both": hb.Options(),
        "both, well poised": hb.Options(well_poised=True),
    },
    seeds=3,
)
main = command(STUDY)
