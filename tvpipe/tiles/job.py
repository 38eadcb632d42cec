"""One step on one image: where its pixels come from, and where the result goes."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import count
from typing import Any, Generic, TypeVar

import numpy as np

from tvpipe.core import ImageError, Ledger, Stages, Task, digest
from tvpipe.image import ImageInfo, Region, Sink, Source, Tiling
from tvpipe.noise import MeasuredNoise, Measurement, measure_noise
from tvpipe.noise.sampling import SampledImage, Survey, Window, draw
from tvpipe.settings import StepSettings
from tvpipe.tiles.notes import TileNote

S = TypeVar("S", bound=StepSettings)

_Work = Callable[[int], Any]
_PIXELS_A_TASK = 1_000_000
_TILES_A_TASK = 64


@dataclass(frozen=True)
class Job(Generic[S]):
    settings: S
    source: Source
    sink: Sink
    result: ImageInfo
    tiling: Tiling
    ledger: Ledger
    companions: Mapping[str, Source] = field(default_factory=dict)
    """They are keyed by the option that names each, such as "mask"."""
    name: str = ""
    collection: Any = None
    """It has the step's `collection_type`, if there is one."""
    noise_alone: SampledImage | None = None
    """The user says that this holds the image's noise, and nothing else."""

    @property
    def info(self) -> ImageInfo:
        return self.source.info

    @property
    def rounds(self) -> bool:
        return np.dtype(self.result.dtype).kind != "f"

    def read(self, region: Region) -> Window:
        return read_window(self.source, self.companions.get("weights"), region)

    def measure_noise(self, survey: Survey) -> Measurement:
        """Measure it once for each survey, and keep it in the ledger. Call this within a task."""
        sample = draw(SampledImage(self.read, self.info.shape, self.noise_alone), survey)
        name = f"noise/{digest(asdict(survey))}"
        if stored := self.ledger.load(name, MeasuredNoise):
            return Measurement.recalled(stored, sample)
        found = measure_noise(sample, self.info, survey)
        self.ledger.save(name, found.noise)
        return found

    def batches(self, indices: Iterable[int]) -> Iterator[tuple[list[int], int]]:
        """Yield tiles in groups that are worth a task, each with its pixel count."""
        batch, pixels = [], 0
        for index in indices:
            batch.append(index)
            pixels += self.tiling.pixels(index)
            if pixels >= _PIXELS_A_TASK or len(batch) == _TILES_A_TASK:
                yield batch, pixels
                batch, pixels = [], 0
        if batch:
            yield batch, pixels

    def each_tile(
        self, folder: str, work: _Work, only: Iterable[int] | None = None
    ) -> Stages[None]:
        """Call `work` for each tile, or `only` some, that has no note `folder/index` yet."""
        done = self.ledger.names(folder)
        wanted = range(len(self.tiling)) if only is None else only
        batches = self.batches(i for i in wanted if str(i) not in done)
        run = partial(_unless_noted, self.ledger, folder, work)
        yield [Task(run, batch, pixels=pixels if only is None else 0) for batch, pixels in batches]

    def gather(self, work: _Work, indices: Iterable[int]) -> Stages[dict[int, Any]]:
        """Return the results of a light piece of work on each of some tiles."""
        order = list(indices)
        groups = [order[i : i + _TILES_A_TASK] for i in range(0, len(order), _TILES_A_TASK)]
        results = yield [Task(_for_each, work, group) for group in groups]
        return dict(zip(order, (each for group in results for each in group), strict=True))

    def notes(self, folder: str, indices: Iterable[int]) -> Stages[list[TileNote]]:
        found = yield from self.gather(partial(_note, self.ledger, folder), indices)
        return list(found.values())


def read_window(source: Source, weights: Source | None, region: Region) -> Window:
    pixels = source.read(region)[0]
    factors = None if weights is None else _read_weights(weights, region)
    corner = tuple(part.start for part in (region[0], *region[2:]))
    return Window(pixels, source.info.missing(pixels), factors, corner=corner)


def _note(ledger: Ledger, folder: str, index: int) -> TileNote | None:
    return ledger.load(f"{folder}/{index}", TileNote)


def _unless_noted(ledger: Ledger, folder: str, work: _Work, indices: list[int]) -> None:
    """A task may run twice, after its worker died or an I/O error."""
    for index in indices:
        if not ledger.has(f"{folder}/{index}"):
            work(index)


def _for_each(work: _Work, indices: list[int]) -> list[Any]:
    return [work(index) for index in indices]


def read_companion(source: Source, region: Region) -> np.ndarray:
    """Read a mask or weight map, whose one plane may serve every time point and slice."""
    frames, channels, depth, _, _ = source.info.shape
    t = region[0] if frames > 1 else slice(0, 1)
    z = region[2] if depth > 1 else slice(0, 1)
    values = source.read((t, slice(0, channels), z, *region[3:]))[0]
    return np.broadcast_to(values, (channels, region[2].stop - region[2].start, *values.shape[2:]))


def _read_weights(source: Source, region: Region) -> np.ndarray:
    weights = read_companion(source, region)[list(source.info.colour_channels)].astype(np.float32)
    if source.info.dtype in ("uint8", "uint16"):
        weights /= source.info.data_range
    if not np.all((weights >= 0) & (weights < 1e9)):
        raise ImageError("its weights must be finite, not negative, and below 1e9")
    return weights


def to_stored(values: np.ndarray, result: ImageInfo) -> np.ndarray:
    """Round and clip floats to the result's type. This overwrites `values`.

    A valid pixel must not come to look missing, so it keeps clear of every mark.
    """
    dtype, (low, high), marks = np.dtype(result.dtype), result.limits, result.missing_marks
    low, high = max(low, marks.least_valid), min(high, marks.greatest_valid)
    if dtype.kind != "f":
        if dtype.itemsize > 2:
            # The float nearest to the largest 64-bit integer is above it.
            values, high = values.astype(float, copy=False), min(high, np.nextafter(high + 1.0, 0))
        np.clip(np.rint(values, out=values), low, high, out=values)
    stored = values.astype(dtype, copy=False)
    if dtype.kind == "f" and marks.has_range:
        np.clip(stored, low, high, out=stored)
    taken = [v for v in (result.nodata, *marks.values) if v is not None and low <= v <= high]
    for mark in taken:
        if (clash := stored == mark).any():
            above = _next_free(mark, taken, dtype, 1)
            stored[clash] = above if above <= high else _next_free(mark, taken, dtype, -1)
    return stored


def _next_free(mark: float, taken: list[float], dtype: np.dtype[Any], direction: int) -> float:
    """Return the nearest value of a type, above or below a mark, that is not `taken`."""
    if dtype.kind != "f":
        return next(value for value in count(int(mark), direction) if value not in taken)
    value = dtype.type(mark)
    with np.errstate(over="ignore"):
        while value in taken:
            value = np.nextafter(value, dtype.type(direction * np.inf))
    return float(value)
