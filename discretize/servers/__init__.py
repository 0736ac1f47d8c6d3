"""The servers modules."""
