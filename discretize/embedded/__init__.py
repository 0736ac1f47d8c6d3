"""Queues with Poisson arrivals and no patience, whose number present is a chain at well-chosen times.

`mdc` solves M/D/c, and `mg1` solves M/G/1 with a room. The laws of the waits in the second come from `mg1_waits`:
in closed form if the service is constant, and otherwise from their transforms, by `mg1_transform`.
"""

# The `method` of their results.
EMBEDDED = "embedded chain"
