"""The cells of a column as numbers.

There are `numerals`, `durations` and `timestamps`. The last are read with `dates`, or as `numbered_times`.
"""
