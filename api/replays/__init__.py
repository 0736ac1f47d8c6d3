"""A log sent through the servers as it was, which is the check that needs no model.

`log_replay` is the way in, and `search` finds the fewest servers. `models` sets the fitted models beside the replay and
explains a disagreement, and `report` is what comes back.
"""
