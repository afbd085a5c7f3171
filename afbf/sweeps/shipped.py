"""The sweep files that come with the package."""

from pathlib import Path

from afbf.sweeps.study import Study

# A wheel carries copies of the checkout's files.
_FOLDERS = (Path(__file__).parent / "presets", Path(__file__).parents[2] / "dashboard")


def presets() -> dict[str, Study]:
    """The published studies and a comparison of the estimators, by the name of their file.

    Examples
    --------
    >>> presets()["radon-table-2"].field_count
    6000
    """
    for folder in _FOLDERS:
        if files := sorted(folder.glob("*.toml")):
            return {file.stem: Study.load(file) for file in files}
    return {}
