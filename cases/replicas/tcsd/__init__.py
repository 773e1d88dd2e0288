"""The published comparison on the tension/compression spring design problem, run again."""
