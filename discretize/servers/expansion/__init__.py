"""GI/GI/c+GI under the wait rule, by fitting the laws and expanding the servers' state about product form.

`refinement` is the entry. It checks the queue with `reach`, has `improving` take ever better laws from `fits`, and
`truncation` ever more states. `comparison` turns the changes into errors. Each run is an `approximant`: it reduces the
states with a free server in `free_levels`, and finds the density of the offered wait in `galerkin`, on `elements` that
`meshing` chooses.
"""
