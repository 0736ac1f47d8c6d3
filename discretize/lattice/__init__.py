"""The lattice modules."""
