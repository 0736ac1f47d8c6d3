"""From a log to the laws of a queue.

`fit_log` is the way in. `logs` sorts the rows into served, abandoned and left out, with `schedule` for the chosen
hours. `estimators` fits laws to the durations, and `report` holds and prints the outcome.
"""
