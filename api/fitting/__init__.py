"""From a log to the laws of a queue.

`fit_log` is the way in. It takes the customers of a log from `customers`, with the meaning of their `outcome_labels`
and notes on its `omissions`. `asterisk` reads that program's own log, and `asterisk_events` finds the calls in it.

`logs` sorts the customers into those who count and those left out, with `opening_hours` for the chosen hours.
`law_choice` picks laws among those that `estimators` fits. `rate_changes` tells a daily cycle from `bursts`, which are
fitted by their `burst_likelihood`. For a report by interval, `report_columns` finds the columns and `summaries` does
the rest. `report` holds and prints the outcome, and `volumes` makes a forecast of it. Its errors are those of
`sampling`.

With classes, `class_labels` finds each customer's and `class_fits` their laws. `class_order` checks their priorities
against the waits, and `class_report` shows them.
"""
