"""The planning modules."""
