"""`auto` for problems with noisy stages. `algorithm` has its steps."""

from hierbb.strategies.noisy.algorithm import noisy

__all__ = ["noisy"]
