"""Markov chains from files.

`reader` is the way in. Text and workbooks hold a list of `edges`, or a `square` of cells inside some `margins`.
`rounding` undoes what printing did to the entries. `frequencies` turns observed moves into probabilities.
"""
