"""The stability modules."""
