"""Simulation by events, for queues in which a customer's wait depends on who comes later.

`run` is the way in. `draws` makes a `table` of attempts, and `event_loop` finds when a server reaches each. It leaves
blocking to `places`, the decision on arrival to `admission`, and retries to `orbit`. A `sample_path` carries whoever is
left from one table to the next. `paths` runs independent ones, while `starvation` watches their backlogs. `tally` adds
up what happened to each class, and `class_estimates` turns that into results.
"""
