"""Tile and halo sizes."""

from math import ceil, log2, prod

from tvpipe.image import ImageInfo, Shape
from tvpipe.settings import StepSettings
from tvpipe.solvers import Model

_MOST_BYTES = 2**28
_LARGE_PLANE = 2**26
_VOLUME_HALO = 16
"""With 8, most volumes fail the seam check, and a second round costs far more than this does."""


def _floor_power_of_two(value: float) -> int:
    return 2 ** int(log2(max(value, 1)))


def choose_tile(settings: StepSettings, info: ImageInfo, memory: int | None = None) -> Shape:
    """Return the zyx size of a tile, for a thread that has `memory` bytes."""
    _, channels, depth, height, width = info.shape
    volume = settings.is_volume(info)
    if settings.tile:
        return tuple(min(settings.tile, n) for n in (depth if volume else 1, height, width))

    samples = min(_MOST_BYTES, (memory or 4 * _MOST_BYTES) // 4) // settings.bytes_a_sample
    pixels = max(samples // channels, 64**2)
    if volume:
        slices = min(depth, 64 if pixels >= 2**20 else 32)
        side = max(_floor_power_of_two((pixels / slices) ** 0.5), 32)
        tile = (slices, side, side)
    elif info.storage.block[2] >= width > 2048 and info.storage.block[1] < height:
        # A strip spans the image, so a wide tile decodes the least beside its own pixels.
        columns = min(width, _floor_power_of_two(pixels / 256))
        tile = (1, min(_floor_power_of_two(pixels / columns), 1024), columns)
    else:
        # Large tiles waste the least on halos, but there must be enough for every core.
        side = min(
            _floor_power_of_two(pixels**0.5), 2048 if height * width >= _LARGE_PLANE else 1024
        )
        tile = (1, side, side)
    shape = (depth if volume else 1, height, width)
    # An image a little over the size of a tile is cheaper whole.
    return shape if prod(shape) <= 1.5 * prod(tile) else tuple(map(min, tile, shape))


def halo_for(model: Model, sigma: float | None = None) -> int:
    """Say how far the solution at a pixel feels the data. With σ, that is free of scale."""
    if model.z_scale:
        return _VOLUME_HALO
    reach = model.data_term.halo(min(model.lam), sigma, model.data_range)
    reach *= model.regulariser.halo_factor
    return min(8 * ceil(max(reach, model.regulariser.reach, 16) / 8), 96)


def margins(halo: int, z_scale: float | None) -> Shape:
    """Spread a halo over z, y and x. Slices that lie far apart need fewer."""
    return (0 if z_scale is None else ceil(halo * min(max(z_scale, 0.25), 1)), halo, halo)
