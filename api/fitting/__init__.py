"""The fitting modules."""
