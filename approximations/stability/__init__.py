"""Whether a queue has a steady state, and how fast it gets there.

`conditions` computes the drift, Doeblin's constants and the structure of the workload chain. `report` gathers
them as a `Stability`, and `findings` puts that in words.

`load_curve` follows the first attempts that sustain each rate of slow retries, and `equilibria` finds its roots.
"""
