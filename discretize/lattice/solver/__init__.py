"""The stationary masses of a kernel.

`direct` solves a sparse kernel by state reduction. Any other goes to GMRES in `two_level`, preconditioned by the
banded LU factors of `coarse`. `transfer` carries masses between the two grids, and `scaling` rescales the
unknowns so that rare states keep their digits.
"""
