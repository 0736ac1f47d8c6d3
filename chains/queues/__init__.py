"""The exact chains of particular queues.

`regular` builds D/M/1 with a sojourn limit. `phase_queue` builds PH/PH/c+PH from the servers' phases in `servers`
and the waiting customers' in `waiting_room`. `phase_fit` supplies phase-type laws for it.
"""
