"""The exact chains of particular queues.

`regular` builds D/M/1 with a sojourn limit. `phase_queue` builds PH/PH/c+PH from the blocks of the `arrivals`, the
servers' phases in `servers` and the waiting customers' in `waiting_room`. `phase_fit` supplies phase-type laws for it.

`class_queue` builds M/M/c+M with classes and priorities, whose customers wait in `lines`.

`constant_service` builds M/D/c. `departures` builds M/G/1 with a room, from the arrivals during a service in
`mixed_poisson`.

For any service law, `rational` fits the Laplace transform, `modes` ranks the ways in which the fit departs from
equilibrium, and `expansion` builds the blocks of many servers from the leading ones.
"""
