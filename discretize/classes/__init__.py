"""Queues with several classes of customers, under the wait rule.

If the classes share one line and one service law, `shared_service` takes each one's measures from the offered wait of
the pooled queue. Otherwise `refinement` raises the sizes of a `run`, whose servers follow all classes' `services`.
A run solves the `line` of each priority, which sees those above it only through its `slots`.
"""
