"""The simulation modules."""
