"""From a queue to a decision.

`staffing` searches for the fewest servers that meet the `targets`, and `forecasts` does so for each interval of a day.
`schedules` puts people on shifts to cover those intervals.
`limits` searches for a timeout instead, and `places` for a room. All refuse a target below their method's `resolution`.
`answer_text` sets an answer beside the next best, for a reader. `assumptions` lists what it rests on, for a workbook.
`sweeps` solves every point of a `parameter_grid`, on the executors of `workers`, and keeps the finished ones in a
`journal`. `what_ifs` sets the sweeps of several changed queues side by side.
"""
