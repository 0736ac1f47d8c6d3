"""The solvers modules."""
