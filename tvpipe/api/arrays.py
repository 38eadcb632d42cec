"""Denoise and inpaint arrays."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any

import numpy as np

from tvpipe.api.layout import ArrayImage, Layout, as_array, is_lazy
from tvpipe.core import MemoryLedger, Outcome, SettingsError, run_stages
from tvpipe.image import Tiling
from tvpipe.settings.validation import Nodata, Settings
from tvpipe.steps import Denoise, Inpaint
from tvpipe.storage import usable_cores
from tvpipe.tiles import Job, check_noise_file, choose_tile, noise_source


class _Marker(Settings):
    nodata: Nodata = None


@dataclass(frozen=True)
class Result:
    """Its fields are the manifest's. A lazy result knows nothing yet of the solve or the change."""

    image: Any
    """It has the input's shape, type and units."""
    lam: tuple[float | None, ...] | None
    sigma: tuple[float | None, ...] | None
    """The noise has this standard deviation in each channel. It is None if never needed."""
    iterations: int | None
    converged: bool | None
    error_bound: float | None
    """It bounds the RMS distance to the exact minimiser, before rounding, if that is proved."""
    noise: str | None
    color: str | None
    tuning: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]
    noise_kind: str | None = None
    """It says what was found, such as "correlated, uneven", or is None if nothing was measured."""
    repaired: int | None = None
    change: float | None = None
    largest_change: float | None = None
    largest_change_at: tuple[int, ...] | None = None
    """This is an index into `image`, or None if nothing changed."""
    tv: str | None = None
    stiffness: tuple[float | None, ...] | None = None
    looks: tuple[float | None, ...] | None = None
    """Speckle has this equivalent number of looks in each channel."""
    unmeasured: tuple[dict[str, Any], ...] | None = None
    """Fills and saturated areas were kept. Each has its "channel", "value" and "pixels"."""
    refit: bool | None = None
    shared_frames: tuple[int | None, ...] | None = None
    """With `temporal`, each channel shared runs of about this many frames. 1 is none."""


def denoise(
    array: Any,
    *,
    channel_axis: int | None = None,
    weights: Any = None,
    spacing: Sequence[float] | None = None,
    workers: int | None = None,
    nodata: float | None = None,
    noise_from: Any = None,
    **options: Any,
) -> Result:
    """Minimise TV(u) + Σ λ·w·F(u, f), on intensities divided by `data_range`.

    F is ½(u − f)² for Gaussian noise (Rudin, Osher and Fatemi, 1992), |u − f| for Laplace and
    u − f·log u for Poisson noise. A larger `lam` keeps more detail. Without `lam`, the noise
    is measured and the model and λ are chosen. The solver stops on the duality gap.

    `options` are those that `tvpipe denoise --help` lists under Model, Solver and Tiles. Leading
    axes are independent planes unless `volume=True`; `spacing` is then a voxel's size in z, y
    and x. With `temporal=True` the first axis is time. Three channels are taken as RGB; any other
    number are solved separately. NaN and `nodata` values are missing, and stay. A Dask or Zarr
    array gives a lazy `image`.
    `noise_from` is an array that holds only noise, or a range of this one such as "y=0:64".

    >>> noisy = np.random.default_rng(0).normal(0.5, 0.1, (64, 64))
    >>> bool(denoise(noisy, lam=5).image.std() < 0.01)
    True
    """
    noise_from = str(noise_from) if isinstance(noise_from, PathLike) else noise_from
    is_named = noise_from is None or isinstance(noise_from, str)
    named = {"weights": None if weights is None else "array"}
    step = Denoise.of({**options, **named, "noise_from": noise_from if is_named else "array"})
    if isinstance(noise_from, str) and not step.noise_area:
        raise SettingsError(f"noise_from must be an array or a range, not {noise_from!r}")
    flat = None if is_named else noise_from
    return _restore(step, array, channel_axis, spacing, workers, nodata, flat, weights=weights)


def inpaint(
    array: Any,
    mask: Any,
    *,
    channel_axis: int | None = None,
    weights: Any = None,
    spacing: Sequence[float] | None = None,
    workers: int | None = None,
    nodata: float | None = None,
    **options: Any,
) -> Result:
    """Fill the pixels where `mask` is true, with the least TV (Chan and Shen, 2002).

    `mask` may lack the channel axis and leading axes; "nodata" marks the missing pixels.
    `method="h1"` minimises Σ|∇u|² instead. Known pixels stay as they are, unless `lam` asks
    for them to be denoised. The other `options` are those of `tvpipe inpaint`, as for `denoise`.

    >>> flat = np.full((8, 8), 7.0)
    >>> float(inpaint(flat, np.eye(8, dtype=bool)).image[3, 3])
    7.0
    """
    named = None if mask is None else "nodata" if isinstance(mask, str) else "array"
    if named == "nodata" and mask != "nodata":
        raise SettingsError(f"mask must be an array or 'nodata', not {mask!r}")
    step = Inpaint.of({**options, "mask": named, "weights": None if weights is None else "array"})
    marks = mask if named == "array" else None
    companions = {"weights": weights, "mask": marks}
    return _restore(step, array, channel_axis, spacing, workers, nodata, **companions)


def _restore(
    step: Denoise | Inpaint,
    array: Any,
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    workers: int | None,
    nodata: float | None,
    flat: Any = None,
    **companions: Any,
) -> Result:
    if spacing is not None and not (np.shape(spacing) == (3,) and np.min(spacing) > 0):
        raise SettingsError(f"spacing must be three positive sizes, z, y and x, not {spacing}")
    if workers is not None and workers < 1:
        raise SettingsError(f"workers must be 1 or more, not {workers}")
    if isinstance(array, np.ma.MaskedArray):
        raise SettingsError("the array is masked: give NaN for missing pixels, with filled()")
    array = as_array(array)
    layout = Layout.of(tuple(array.shape), channel_axis, step.volume)
    if isinstance(step, Denoise) and step.temporal:
        layout = layout.as_series()
    info = layout.info(layout.shape, array.dtype, None if spacing is None else list(spacing))
    info = replace(info, rgb=info.shape[1] == 3).with_nodata(_Marker.of({"nodata": nodata}).nodata)
    sources = {}
    for role, given in companions.items():
        if given is not None:
            # Zarr cannot add axes to a lazy view.
            fitted = layout.fit(role, _as_dask(given) if is_lazy(given) else np.asarray(given))
            sources[role] = ArrayImage(fitted, layout, layout.info(fitted.shape, fitted.dtype))

    lazy = is_lazy(array)
    source = ArrayImage(_as_dask(array) if lazy else array, layout, info)
    sink = ArrayImage(None if lazy else np.empty(array.shape, array.dtype), layout, info)
    tiling = Tiling(info.shape, choose_tile(step, info))
    noise = noise_source(step, source, None if flat is None else _flat_field(flat, source))
    job = Job(step, source, sink, info, tiling, MemoryLedger(), sources, noise_alone=noise)
    if lazy:
        from tvpipe.api.lazy import lazy_result

        image, outcome = lazy_result(job, step)
        return replace(_result(image, outcome, source), iterations=None, converged=None)

    threads = min(workers or usable_cores(), len(tiling))
    if threads == 1:
        return _result(sink.array, run_stages(step.stages(job)), source)
    pool = ThreadPoolExecutor(threads)
    try:
        return _result(sink.array, run_stages(step.stages(job), pool.map), source)
    finally:
        pool.shutdown(cancel_futures=True)


def _flat_field(flat: Any, like: ArrayImage) -> ArrayImage:
    """It has its channels where the image has them, counted from the last axis."""
    flat, own = as_array(flat), like.layout
    axis = None if own.channel_axis is None else own.channel_axis - len(own.shape)
    if axis is not None and len(flat.shape) == 3 and axis < -3:
        axis = 0
    if len(flat.shape) < 2 + (axis is not None):
        raise SettingsError(f"noise_from needs y, x and the image's channels, not {flat.shape}")
    is_volume = own.volume and len(flat.shape) >= 3 + (axis is not None)
    layout = Layout.of(tuple(flat.shape), axis, is_volume)
    info = layout.info(layout.shape, flat.dtype).with_nodata(like.info.nodata)
    check_noise_file("noise_from", info, like.info)
    return ArrayImage(flat, layout, info)


def _as_dask(array: Any) -> Any:
    import dask.array

    return array if isinstance(array, dask.array.Array) else dask.array.from_zarr(array)


def _result(image: Any, outcome: Outcome, source: ArrayImage) -> Result:
    at, axes, layout = outcome.largest_change_at, source.info.axes, source.layout
    known: dict[str, Any] = {f.name: getattr(outcome, f.name, None) for f in fields(Result)}
    known |= {key: tuple(value) for key, value in known.items() if isinstance(value, list)}
    known["warnings"] = (*source.info.warnings, *outcome.warnings)
    if at is not None:
        known["largest_change_at"] = layout.position(dict(zip(axes, at, strict=True)))
    return Result(**known | {"image": image})
