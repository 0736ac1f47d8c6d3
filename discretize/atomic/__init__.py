"""One server whose laws have a few values that share no lattice, such as 1, pi and sqrt 2.

The workload then lives on a countable set, and any lattice converges only slowly. `rotation` solves three constants
in overload in closed form. Otherwise `excursions` finds the workloads and their probabilities, and `visits`
turns those into measures and laws.
"""
