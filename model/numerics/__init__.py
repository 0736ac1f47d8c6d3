"""Numerical tools that know nothing of queues.

=================  ====================================================================
`floats`           the range of a double, and the floors that guard against underflow
`monotone`         sums from the far end, and the inverse of a decreasing function
`quadrature`       fixed rules on panels: Gauss-Legendre, and Clenshaw-Curtis
`adaptive`         the one adaptive integrator, which splits panels under any such rule
`tabulation`       polynomials in place of a costly function
`convergence`      the one loop that raises a size until a tolerance is met
`supervision`      the time limit of that loop, and its reports of progress
`uniformization`   Poisson weights, and matrix exponentials that never subtract
`fourier`          real transforms of any length
`convolution`      convolution by those transforms that keeps the digits of small entries
`laplace`          Laplace transforms and their inverses, at many points at once
`gmres`            one cycle of GMRES
`banded`           linear systems with blocks on a few diagonals
`implicit`         a Runge-Kutta step for stiff equations
`step_control`     the length of the next step, from the error of the last
`vector_fitting`   rational approximation of a transform, with its poles in the left half-plane
=================  ====================================================================

`adaptive` and `laplace` take their rules from `quadrature`, and `convolution` its transforms from `fourier`.
"""
