"""The atomic modules."""
