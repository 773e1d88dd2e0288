"""The problems. Each imports its simulator when it is first called."""

from cases.benchmarks.simulators.problems import black_boxes, calibrations, catalogues, scenarios

DESIGNS = {
    design.name: design
    for module in (black_boxes, calibrations, scenarios, catalogues)
    for design in module.DESIGNS
}
