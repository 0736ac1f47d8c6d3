"""The extrapolation modules."""
