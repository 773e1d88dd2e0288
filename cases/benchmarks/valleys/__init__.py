"""Finding the best of several local optima."""
