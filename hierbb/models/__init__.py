"""Models of outputs, and the subproblems that find steps on them."""
