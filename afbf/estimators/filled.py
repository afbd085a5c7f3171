from afbf.estimators.preparing.filled import without_filling  # noqa: F401
