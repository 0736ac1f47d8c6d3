"""Staffing by interval.

`forecast_staffing` is the way in. `intervals` reads the columns under their usual `headings`, or a `weekly` grid.
`interval_rows` sorts out the rows that count, with their `timeline` and their `repeats`. `steady` solves each in its
own steady state, as `row_cells`; `erlang_rows` does so for all at once where the laws are exponential, and `uncertain`
mixes it over the day's volume. `carry_over` solves them as one day instead, which
`periods` builds. Its `search` finds a staffing without needless `dips`, and it fills a `day_table` for the `plan` that
both return.
"""
