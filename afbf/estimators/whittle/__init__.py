"""The debiased Whittle estimator of h(θ) and c(θ), and what is built on it."""
