"""The meter is in `cases.benchmarks.formulas.meter`."""

from cases.benchmarks.formulas.meter import cost_to_solution

__all__ = ["cost_to_solution"]
