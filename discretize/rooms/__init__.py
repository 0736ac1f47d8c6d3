"""A finite waiting room, and retries, under the wait rule.

`closed_form` solves M/M/c+GI with a room. With an exponential patience or none, the number waiting is part of a chain.
`levels` solves that chain for one approximation of any gaps and services, and `refinement` compares several.
`retry_result` takes the chain of a queue with retries instead. Both hand what arrivals find to `line`, which gives the
waits.
"""
