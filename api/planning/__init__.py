"""From a queue to a decision.

`staffing` searches for the fewest servers that meet the `targets`. `forecasts` does so for each interval that
`intervals` reads from a file, with its `timeline`, or from a `weekly` grid.
`limits` searches for a timeout instead. `sweeping` solves every point of a
`grid`, on the executors of `workers`, and keeps the finished ones in a `journal`.
"""
