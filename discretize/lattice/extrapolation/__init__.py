"""From lattices of halved step to step 0.

`error_terms` predicts which powers of the step the error holds. `richardson` removes them from rows of numbers and
estimates what is left. `interpolation` does the same for functions that are known by their cell averages.
"""
