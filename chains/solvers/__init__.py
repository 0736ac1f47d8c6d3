"""The arithmetic behind `MarkovChain`.

For a stationary vector, `choice` tries these in turn:

1. `trees`: a product formula, if the graph is a tree.
2. `reduction`: state reduction, in the order that `ordering` finds. If no order is narrow,
   `independent_sets` first removes many states at once.
3. `iterative`: GMRES, if the chain is too large to factor.

Hitting probabilities and times take the last two steps. `transient` gives the law after some time,
and `spectrum` the rate at which it settles, after `balancing`.
"""
