"""Open an image of any format. A new format is one module, listed in `_FORMATS`."""

import contextlib
import errno
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from tvpipe.core.errors import ImageError, TvpipeError, is_from_storage
from tvpipe.core.image import ImageInfo, Region
from tvpipe.core.location import Location
from tvpipe.images import npy, photo, sidecars, tiff, zarr_store
from tvpipe.images.stored import Image, Stored, by_position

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
def _open(
    location: Location, version: str, axes: str | None, members: tuple[str, ...]
) -> list[Image]:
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
    series = [sidecars.applied(stored, location, members) for stored in series]
    if not series:
        raise ImageError("it holds no image")
    series = _named_apart([each for stored in series for each in by_position(stored, axes)])
    return [Image(stored, axes) for stored in series]


def _named_apart(series: list[Stored]) -> list[Stored]:
    """Where a file has several images, each has a name of its own."""
    if len(series) == 1:
        return series
    named, seen = [], Counter[str]()
    for number, stored in enumerate(series):
        name = stored.details.get("series_name") or f"series {number}"
        seen[name] += 1
        name = name if seen[name] == 1 else f"{name} ({seen[name]})"
        named.append(replace(stored, details=stored.details | {"series_name": name}))
    return named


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
    members: tuple[str, ...] = ()
    """The input's other files."""
    attached: str | None = None
    """The name of one of the series' label images, to read that instead."""

    def _series(self) -> list[Image]:
        return _open(self.location, self.version, self.axes, self.members)

    def _image(self) -> Image:
        image = self._series()[self.series]
        return image if self.attached is None else image.attached(self.attached)

    def _blame(self) -> contextlib.AbstractContextManager[None]:
        return _blaming_the_file(f"{self.role} {self.location}: " if self.role else "")

    def count_series(self) -> int:
        with self._blame():
            return len(self._series())

    @cached_property
    def info(self) -> ImageInfo:
        with self._blame():
            info = self._image().info
        return info.with_nodata(self.nodata) if info.labels is None else info

    def read(self, region: Region) -> np.ndarray:
        with self._blame():
            return self._image().read(region)


def close_all() -> None:
    """Let go of open files, and of the temporary files that large ones were decoded to."""
    _open.cache_clear()
