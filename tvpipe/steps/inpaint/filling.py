"""Inpaint one window with the settings of a step."""

from dataclasses import dataclass, field, replace

import numpy as np

from tvpipe.data_terms import PINNED
from tvpipe.image import Region
from tvpipe.noise.sampling import Window
from tvpipe.solvers import Model, exact_problem, fill, sharpening
from tvpipe.steps.inpaint.marks import InpaintJob, Marks
from tvpipe.steps.inpaint.outside import Outside
from tvpipe.tiles import TileNote


@dataclass(frozen=True)
class Filler:
    models: list[Model]
    harmonic: bool
    joint: bool
    """Known pixels are denoised too."""
    steered: bool = False
    """A second pass sharpens the edges of the first."""
    marks: Marks = field(default_factory=Marks)
    outside: Outside | None = None

    @property
    def volume(self) -> bool:
        return self.models[0].z_scale is not None

    def unknown(self, job: InpaintJob, region: Region, window: Window | None = None) -> np.ndarray:
        """Mark the samples that are masked or missing."""
        if window is None and (job.info.has_marks or job.info.dtype.startswith("float")):
            window = job.read(region)
        unknown = np.zeros([part.stop - part.start for part in region[1:]], bool)
        if "mask" in job.companions:
            unknown |= self.marks.read(job, region)
        if window is not None and window.missing is not None:
            unknown |= window.missing
        # Alpha is never filled, and never counts as data.
        unknown[list(job.info.alpha)] = unknown[list(job.info.colour_channels)].all(axis=0)
        return unknown

    def wanted(self, job: InpaintJob, region: Region, unknown: np.ndarray) -> np.ndarray:
        return unknown & ~self.outside.read(job, region) if self.outside else unknown

    def fill(
        self,
        window: Window,
        unknown: np.ndarray,
        wanted: np.ndarray,
        note: TileNote,
        pins: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the window as floats. `pins` holds values already decided, and NaN elsewhere."""
        u = window.pixels.astype(np.result_type(window.pixels.dtype, np.float32))
        pinned = np.zeros_like(unknown) if pins is None else unknown & ~np.isnan(pins)
        if pins is not None:
            np.copyto(u, pins, where=pinned)
        for model in self.models:
            channels = list(model.channels)
            holes = unknown[channels] & ~pinned[channels]
            if holes.all(axis=(1, 2, 3)).any():
                note.warnings = ["a plane with no known pixel was left as it is"]
                u[channels] = np.nan
                continue
            needed = holes & wanted[channels]
            if not (self.joint or needed.any()):
                continue
            crop = (slice(None),) * 4 if self.joint else self._around(needed, model)
            part = u[channels][crop]
            problem = exact_problem(part, holes[crop], model.regulariser, model.z_scale)
            if self.joint:
                given = window.select(channels).weights
                weights = np.where(holes, 0, np.float32(1) if given is None else given)
                weights = np.where(pinned[channels], np.float32(PINNED), weights)
                lam = np.array(model.lam)
                problem = replace(problem, lam=lam, weights=weights, data_range=model.data_range)
            filled = fill(problem, model.method, harmonic=self.harmonic)
            if self.steered:
                filled = sharpening.sharpen(filled, model.method)
            u[crop][channels] = filled.u
            note.iterations = max(note.iterations, filled.iterations)
            note.converged &= filled.converged
        return u

    def _around(self, holes: np.ndarray, model: Model) -> Region:
        """Known pixels are fixed, so only those near a hole matter."""
        parts = [slice(None)]
        for axis in (1, 2, 3):
            first, last = np.flatnonzero(holes.any(axis=tuple({0, 1, 2, 3} - {axis})))[[0, -1]]
            margin = sharpening.REACH if self.steered else 1
            if model.regulariser.order > 1:
                # The slopes around a hole must outlast every halving of it.
                margin = 16 + (last - first) // 4
            parts.append(slice(max(first - margin, 0), last + 1 + margin))
        return tuple(parts)
