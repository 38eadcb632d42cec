"""Open an image of any format. A new format is one module, listed in `_FORMATS`."""

import contextlib
import errno
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tvpipe.core.errors import ImageError, TvpipeError, is_from_storage
from tvpipe.core.image import ImageInfo, Region
from tvpipe.core.location import Location
from tvpipe.images import npy, photo, tiff, zarr_store
from tvpipe.images.stored import Image

_FORMATS = (tiff, photo, npy)
SUFFIXES = tuple(suffix for module in _FORMATS for suffix in module.SUFFIXES)


@contextlib.contextmanager
def _blaming_the_file(prefix: str) -> Iterator[None]:
    """Decoders fail in many ways on a damaged file. Only the system's errors may pass."""
    try:
        yield
    except ImageError as error:
        raise ImageError(f"{prefix}{error}") from None
    except (TvpipeError, MemoryError):
        raise
    except Exception as error:
        # Pillow raises a bare OSError for a damaged file, as does a seek to a wild offset.
        is_bare = type(error) is OSError and error.errno in (None, errno.EINVAL)
        if is_from_storage(error) and not is_bare:
            raise
        cause = str(error) or type(error).__name__
        raise ImageError(f"{prefix}the file is damaged or not supported: {cause}") from error


@lru_cache(4)
def _open(location: Location, version: str, axes: str | None) -> list[Image]:
    if location.is_dir():
        series = zarr_store.open_series(location)
    else:
        with location.open() as file:
            start = file.read(8)
        module = next((each for each in _FORMATS if start.startswith(each.SIGNATURES)), None)
        if module is None:
            raise ImageError(
                "it is not a TIFF, PNG, JPEG or NumPy file" if start else "the file is empty"
            )
        series = module.open_series(location)
    if not series:
        raise ImageError("it holds no image")
    return [Image(stored, axes) for stored in series]


@dataclass(frozen=True)
class ImageFile:
    """A source that is cheap to send to a worker, which opens the file once and keeps it."""

    location: Location
    version: str = ""
    """Changes when the file does, so that no process reads from a stale copy."""
    axes: str | None = None
    series: int = 0
    role: str = ""
    """For messages about a file other than the input: "mask", "weights", "reference"."""
    nodata: float | None = None

    def _blame(self) -> contextlib.AbstractContextManager[None]:
        return _blaming_the_file(f"{self.role} {self.location}: " if self.role else "")

    def count_series(self) -> int:
        with self._blame():
            return len(_open(self.location, self.version, self.axes))

    @cached_property
    def info(self) -> ImageInfo:
        with self._blame():
            info = _open(self.location, self.version, self.axes)[self.series].info
        return info.with_nodata(self.nodata)

    def read(self, region: Region) -> np.ndarray:
        with self._blame():
            return _open(self.location, self.version, self.axes)[self.series].read(region)


def close_all() -> None:
    """Let go of open files, and of the temporary files that large ones were decoded to."""
    _open.cache_clear()
