from afbf.estimators.preparing.periodogram import *  # noqa: F403
