"""The benchmark: what hierbb pays to solve a problem, beside what other solvers pay."""
