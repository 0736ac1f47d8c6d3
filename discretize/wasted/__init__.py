"""The ``unaware`` rule: the waits are those of the queue in which nobody gives up, and patience decides only their use.

`outcomes` finds what becomes of a customer who is offered a given wait. `wait_integrals` integrates that against the
law of the offered wait, and `wasted_result` adds the errors.
"""
