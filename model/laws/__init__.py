"""Laws, which are the distributions of times, and their text form.

===============  ==========================================================================
`text`           `as_law`, the way in: it parses text, or passes a scipy law on
`scipy_laws`     turns a frozen scipy law into one of the laws below
`families`       laws with a density, such as the gamma and the lognormal
`phase`          phase-type laws
`markovian`      arrivals whose gaps depend on each other, drawn by `markovian_paths`
`discrete`       laws with finitely many values
`mixture`        random choices among laws
`blend`          the part of a mixture that needs no parser
`scipy_density`  any other continuous scipy law, by quadrature
`scipy_discrete` any discrete scipy law, as atoms and a power tail
`base`           `Law` and `Continuous`, from which all those derive
`parameters`     the part of a `Law` that checks, prints and rescales its parameters
`atoms`          the part of a `Law` that sums over its single values
`expectation`    integrals against a law
`sums`           the tail of a sum of two times
===============  ==========================================================================
"""
