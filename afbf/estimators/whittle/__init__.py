"""The debiased Whittle estimator of h(θ) and c(θ), and what is built on it. It has one path.

1. Observe: a prepared image becomes an `observation`, its periodogram averaged in polar `bins`.
2. Model: a `spectrum` gives the expected means of those bins, from one of the `shapes` of h and c,
   the instrument's `terms`, and a tabulated `response` that holds the aliases. Every parameter has
   one of the `priors`, and the spectrum has random `departures`.
3. Fit: the `likelihood` of each of the `candidates` is maximised from its own `starts`. Those
   with steps take their `edges` from the leading fit.
4. Average: `averaging` weighs the fits by their evidence.
5. Report: `uncertainty` gives the errors, `misfit` and `diagnostics` the verdict, `sizes` and
   `notes` the instrument, `score_tests` the p-values, and `results` the Dataset.

`prediction` takes the same path from the periodogram that a model gives on average.
"""
