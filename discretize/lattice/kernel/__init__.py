"""The kernel modules."""
