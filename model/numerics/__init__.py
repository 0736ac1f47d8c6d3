"""The numerics modules."""
