"""The output modules."""
