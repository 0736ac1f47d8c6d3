"""The queues modules."""
