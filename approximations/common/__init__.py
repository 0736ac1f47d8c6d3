"""What several papers share.

`requirements` refuses a queue that a formula does not cover. `volterra` and `roots` solve two equations that recur,
and `accuracy` warns if a formula was evaluated only roughly.
"""
