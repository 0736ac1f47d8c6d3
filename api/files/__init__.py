"""Reading logs, forecasts, matrices and models. Nothing here is public but what `impatient` exports.

A table passes through four stages:

1. `decoding` turns bytes into text.
2. `delimited` finds the separator and splits the rows.
3. `columns` finds the header and picks the columns; for a matrix, `matrix_text` finds the labels.
4. `numerals` and `timestamps` read the values, the second with `dates`.

`matrix` is the way in for chains, in those and in binary formats. `models` reads and writes TOML.
"""
