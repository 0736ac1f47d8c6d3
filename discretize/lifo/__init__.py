"""Newest-first service, with Poisson arrivals under the wait rule.

A customer's wait then depends only on the servers' state and on who comes later. Its density solves a Volterra
equation. `march` follows it forward in time by the steps of `volterra`, with the integrals of `convolution`.
`stationary` turns that into the steady state, and `refinement` raises the sizes until the tolerance is met.
"""
