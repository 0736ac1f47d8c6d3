"""From a log to the laws of a queue.

`fit_log` is the way in. It takes the customers of a log from `customers`, or of Asterisk's own from `asterisk`, with
the meaning of their `outcomes`. `logs` sorts them into those who count and those left out, with `schedule` for the
chosen hours. `choosing` picks laws among those that `estimators` fits. `summaries` does the whole job for a report
by interval. `report` holds and prints the outcome, and `volumes` makes a forecast of it.
"""
