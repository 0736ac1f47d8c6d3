"""The common modules."""
