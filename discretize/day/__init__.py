"""Mt/GI/st+GI: a day as one Markov process in real time.

While a server is free, the state is the number busy. While none is, it is the *age* a: the time since the arrival of
the last customer who was admitted. Later arrivals have not been looked at, so they are still Poisson. At a completion
the age falls until it meets one who has stayed, or reaches 0 and frees the server. With q the density of the age, p
the flux that falls through it, and T, D and A the servers' blocks,

    dq/du + dq/da = q T + lambda(u - a) G(a) p A,        -dp/da = q D - lambda(u - a) G(a) p.

p(u, a) is also the density of the offered wait a for an arrival at u - a, which gives every measure.

`refinement` is the way in, and compares runs at several resolutions, mixed over the `volume`. A `run` takes the day's
periods in turn from one of the `starts`, with any `fractions` of agents rounded both ways. `marcher` takes the `state`
through one period: `shift_changes` changes the servers, `frames` chooses the ages and the numbers busy to follow, and
`stepper` advances the time. Each stage of a step solves the `equations`, on the elements of `ages`. Servers who leave
while busy work `overtime`.

With exponential laws, `counts` marches the number present instead, and its `waiters`. That is quicker and takes a room.
"""
