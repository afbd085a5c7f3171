"""Images and volumes, in and out of files."""

from afbf.io.read import read_image, read_volume
from afbf.io.write import write_image

__all__ = ["read_image", "read_volume", "write_image"]
