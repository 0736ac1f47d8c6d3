"""The cells of a column as numbers.

There are `numerals`, `durations` and `timestamps`. The last are read with `dates`, or as `numbered_times`.
`stamp_forms` rewrites the odd ones first, and `twelve_hours` finds the afternoons of a clock with no AM or PM.
"""
