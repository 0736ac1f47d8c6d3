"""GI/GI/c+GI under the wait rule, by fitting the laws and expanding the servers' state about product form.

`solution` is the entry. It checks the queue with `reach`, and asks `refinement` for the measures, and for a rare loss
about a centre from `tilt`. That has `fit_refinement` take ever better laws from `fits`, and `truncation` ever more
states, the last of them by a `shortcut`. `comparison` turns the changes into errors. Each run is an `approximant`: it
reduces the states with a free server in `free_levels`, and finds the density of the offered wait in `galerkin`, on
`elements` that `meshes` chooses.
"""
