from afbf.estimators.preparing.defects import stand_apart, without_defects  # noqa: F401
