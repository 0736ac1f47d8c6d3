"""The solver modules."""
