"""The exact chains of particular queues.

`regular` builds D/M/1 with a sojourn limit. `phase_queue` builds PH/PH/c+PH from the servers' phases in `servers`
and the waiting customers' in `waiting_room`. `phase_fit` supplies phase-type laws for it.

For any service law, `rational` fits the Laplace transform, `modes` ranks the ways in which the fit departs from
equilibrium, and `expansion` builds the blocks of many servers from the leading ones.
"""
