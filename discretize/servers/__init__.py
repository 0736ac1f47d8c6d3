"""Many servers under the wait rule, through the density of the offered wait.

`poisson` has that density in closed form for M/M/c+GI and for the loss system. `phase_type` finds it for PH/PH/c+GI
from the equation in `riccati`, and `expansion` for any laws that can be fitted. Each hands it to `density`, which
integrates it into measures and laws.
"""
