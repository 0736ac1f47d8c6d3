"""The laws modules."""
