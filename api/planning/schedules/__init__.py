"""From a forecast to the people on each shift.

`scheduling` is the way in. `shifts` reads the shifts that are allowed, with their `clocks`. `calendar` lays the
forecast's rows out in time, and `placements` finds the rows that each shift covers on each day. The servers that the
rows need come from targets, or from a column of `needs`, and `covering` covers them at least cost. With the queue
carried over, `day_search` adjusts that cover, and `day_bound` bounds its cost. `on_duty` gives the measures that
result, and `roster` is what the user gets.
"""
