"""One transition of the workload on a lattice.

`projection` puts each law on the nodes of a `grid`. `arrivals` holds the projected service and patience, from which
`moves` gives each rule's moves and outcomes. `transition` adds the fall until the next arrival, and writes both
halves as the structured matrices of `operators`.
"""
