"""The debiased Whittle estimator of h and c as smooth functions of the direction in space.

The likelihood, the candidates' average, the errors and the verdict are those of `whittle`. What is
here is what depends on the third dimension: the `observation`, which averages a volume's
periodogram in shells and patches of direction; the `aliases` that sampling folds into each bin;
the `spectrum` that is expected there; and the `results`.
"""
