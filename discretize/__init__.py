"""Solvers that make a continuous workload finite.

Four modules look at a queue first. `pooling` reduces many servers to one, `decay` estimates how far the workload
ranges, `tails` finds its power tail, and `steps` the scales and the common units of the laws.
Then one of three packages solves it:

===========  ==================================================================
`lattice`    one server with any laws, and many with exponential service
`atomic`     one server whose laws have a few values that share no lattice
`servers`    many servers, through the density of the offered wait
===========  ==================================================================

`rooms` adds a finite room and retries, and `wasted` work that is done for those who have left.
`classes` solves several classes of customers, with priorities, and `lifo` service of the newest first.
`embedded` solves M/D/c, and M/G/1 with a room, where nobody gives up.
`day` solves rates and staffing that change with time.
"""

from impatient.discretize.lattice.chain import workload_chain

__all__ = ["workload_chain"]
