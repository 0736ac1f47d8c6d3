"""Simulation by independent replications.

`run` is the way in. `replications` advances many copies of the queue together, and `attempts` does so with a room or
retries; both take their gaps from `arrivals`, and find the next event with `soonest`. `warm_up` runs a few until they
have forgotten the empty start; they are then copied, warmed again and measured. `estimates` turns the measurements into
values, laws and confidence intervals, and `doubts` says when those may not hold. All that needs service in order of
arrival, so classes go to `events`. `days` simulates rates and staffing that change with time, and `trace` replays
given customers.
"""
