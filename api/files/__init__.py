"""Reading logs, forecasts, matrices and models. Nothing here is public but what `impatient` exports.

A table passes through five stages:

1. Decode. `encodings` turns bytes into text and `delimited` splits it, or `workbook` gives the cells of each sheet.
2. Find the table. `tables` offers the rows that may be its header, and `body` collects the rows below one.
   `totals` marks those that sum up others.
3. Find the columns. `headers` reads a header's name and unit, and `columns` matches them to roles.
   `selection` keeps the rows that have given values.
4. Read the `values`, with their units.
5. Check their sense: `plausibility` knows what a misread column looks like.

`matrices` is the way in for chains, in those and in binary formats. `models` reads and writes TOML.
"""
