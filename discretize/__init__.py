"""Lattice kernels of the workload, their solver, refinement and error estimates."""

from impatient.discretize.lattice.chain import workload_chain

__all__ = ["workload_chain"]
