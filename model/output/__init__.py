"""What leaves the package.

`rows` lays a list of dicts out as a table, with each cell made safe by `cells`, and folded by `terminal` if it is
plain text. `summary` writes an answer for people, with the words and units of `labels` and the rounding of `digits`.
`spreadsheet` writes tables as a workbook, with the headings and number formats of `sheet_labels`.
`atomic_files` puts text in a file that appears only when complete. `progress` shows a bar during long runs.
"""
