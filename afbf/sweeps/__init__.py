"""Studies over model, simulator and estimator parameters: description, running and storage."""

from afbf.sweeps.progress import Progress
from afbf.sweeps.run import sweep
from afbf.sweeps.shipped import presets
from afbf.sweeps.storage import open_result, result_bytes
from afbf.sweeps.study import Study

__all__ = ["Progress", "Study", "open_result", "presets", "result_bytes", "sweep"]
