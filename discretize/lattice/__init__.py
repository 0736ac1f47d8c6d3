"""The workload of one server on a lattice, solved on halved steps and extrapolated to step 0.

`refinement` is the way in. A queue passes through:

1. `problem`: what is known before solving, such as whether anybody is lost.
2. `ranges`: the first grid, and longer ones.
3. `solution`: one grid solved. It builds a `kernel`, gives that to the `solver`, and sums the result
   with `averages`, and with `free_servers` if there are several servers.
4. `range_error` widens the grid and `step_error` halves its step, until the `changes` are small.
   `extrapolation` gives the limit of those grids, and its error.
5. `wait_laws`, from the `curves` of a longer lattice, when a user first asks for them.

Two modules use the kernel alone: `chain` writes it out as a `MarkovChain`, and `transient` follows it from a start.
"""
