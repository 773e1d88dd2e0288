"""The default strategy. `algorithm` has its steps, and `parameters` the numbers that steer it."""

from hierbb.strategies.auto.algorithm import auto

__all__ = ["auto"]
