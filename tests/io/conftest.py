import warnings

import numpy as np
import pytest

from afbf import AFBFWarning


@pytest.fixture(autouse=True)
def no_unexpected_cautions():
    """A caution about a sound file is a fault too."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", AFBFWarning)
        # Every X3P and SDF file gets this one, which has a test of its own.
        warnings.filterwarnings("ignore", ".*disagree on the direction of y")
        yield


@pytest.fixture
def grey():
    """Non-square, with an oblique slope, so that any flip or transposition shows."""
    rows, columns = np.mgrid[:9, :14]
    noise = np.random.default_rng(1).integers(0, 90, rows.shape)
    return (noise + 5 * rows + 8 * columns).astype(np.uint8)


@pytest.fixture
def deep(grey):
    """16-bit values whose low byte matters."""
    return grey.astype(np.uint16) * 251 + 3


@pytest.fixture
def stack(deep):
    return np.stack([deep // (k + 1) for k in range(5)])


@pytest.fixture
def steps():
    """The pixel height, pixel width and unit of an image."""

    def measure(image):
        height, width = float(image.y[0] - image.y[1]), float(image.x[1] - image.x[0])
        return pytest.approx(height, rel=1e-3), pytest.approx(width, rel=1e-3), image.x.units

    return measure
