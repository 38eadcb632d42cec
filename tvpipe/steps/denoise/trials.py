"""Denoise a few crops of an image in several ways, each tuned as the real run would tune it."""

import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache
from itertools import combinations
from math import prod, sqrt
from typing import Any

import numpy as np

from tvpipe.core import MemoryLedger, run_stages
from tvpipe.image import extent, grow
from tvpipe.steps.denoise.choosing import choose
from tvpipe.steps.denoise.seam_check import DenoiseJob
from tvpipe.steps.denoise.settings import DenoiseSettings
from tvpipe.steps.denoise.stages import solver_for, warnings_for
from tvpipe.tiles import AS_GIVEN, Account, Job, Trial, Variation, regularisers_of
from tvpipe.tuning import Choice, survey_for

_STRENGTHS = (0.5, 0.7, 1.0, 1.4, 2.0)


def _variations_of(
    settings: DenoiseSettings, fixed: Collection[str], suggested: Collection[float]
) -> Iterator[Variation]:
    own, lam = settings.tv_as_meant, settings.lam
    tvs = [own] if "tv" in fixed else [own, "isotropic", "directional", "tgv"]
    strengths = () if ("lam" if lam else "strength") in fixed else (*_STRENGTHS, *suggested)
    for tv in dict.fromkeys(tvs):
        for strength in sorted({settings.strength, *strengths}):
            flags: dict[str, Any] = {} if tv == own else {"tv": tv}
            if strength != settings.strength and lam:
                flags["lam"] = tuple(float(f"{each / strength:.4g}") for each in lam)
            elif strength != settings.strength:
                flags["strength"] = strength
            if not settings.model_copy(update=flags).conflicts():
                yield Variation(tv, strength, flags)


def _modes_of(settings: DenoiseSettings, switches: Collection[str]) -> Iterator[Variation]:
    """Offer each set of the switches that are off, with all else as it was given."""
    off = [name for name in switches if not getattr(settings, name)]
    for names in (each for count in (1, 2) for each in combinations(off, count)):
        flags = dict.fromkeys(names, True)
        if not settings.model_copy(update=flags).conflicts():
            yield Variation(settings.tv_as_meant, settings.strength, flags, " and ".join(names))


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.thread_time()
    return work(*arguments), time.thread_time() - began


def _trial(job: DenoiseJob, tiles: list[int], choice: Choice, tuning_seconds: float) -> Trial:
    # A volume's halo is wide enough as it is.
    solver = solver_for(job.settings, choice, checks_seams=bool(choice.models[0].z_scale))
    # Each trial has stills of its own.
    job = replace(job, ledger=MemoryLedger())
    run_stages(solver.stills(job).prepare(tiles))
    crops, rates, account = [], [], Account()
    for index in tiles:
        (pixels, note, _), seconds = _timed(solver, job, index)
        account += note.account
        values, missing = pixels.astype(float), job.result.missing(pixels)
        values = values if missing is None else np.where(missing, np.nan, values)
        crops.append(values[list(job.info.colour_channels)])
        window = grow(job.tiling.core(index), solver.margins, job.info.shape)
        rates.append(seconds / prod(extent(window)[2:]))
    solved = [model for model in choice.models if model.channels[0] not in choice.copied]
    warnings = [*job.info.warnings, *solver.before_tiles(job).warnings]
    facts = {
        "tv": regularisers_of(solved, job.info.shape[1])["tv"] if solved else "none: it is copied",
        "lam": [lam for model in solved for lam in model.lam],
        "sigma": list(choice.sigma.values()),
        "noise": ", ".join(choice.kinds),
        "frames": [each.frames for each in choice.sharing.values()],
        "warnings": warnings + warnings_for(job, choice, replace(account, repaired=0)),
    }
    # The first may have had to compile.
    return Trial(crops, facts, tuning_seconds, float(np.median(rates[1:] or rates)))


class Trials:
    def __init__(self, settings: DenoiseSettings, fixed: Collection[str]) -> None:
        self._settings, self._fixed = settings, fixed
        self._suggested, self._switches = set[float](), {"refit"}
        self._done: dict[tuple[Any, ...], Trial] = {}
        self.variations = self._reaching(())

    def _reaching(self, strengths: Collection[float]) -> list[Variation]:
        switches = sorted(self._switches - set(self._fixed), reverse=True)
        found = list(_variations_of(self._settings, self._fixed, strengths))
        after = 1 + next(number for number, each in enumerate(found) if not each.flags)
        return [*found[:after], *_modes_of(self._settings, switches), *found[after:]]

    def widen(self) -> bool:
        # A step halfway there shows what is lost on the way.
        halfway = (float(f"{sqrt(max(_STRENGTHS) * each):.2g}") for each in self._suggested)
        before, self.variations = self.variations, self._reaching({*self._suggested, *halfway})
        return len(self.variations) > len(before)

    def trials(
        self, job: Job[Any], tiles: list[int], collection_for: Callable[[Any], Any], pool: Executor
    ) -> list[Trial]:
        def key(each: Variation) -> tuple[Any, ...]:
            return job.name, job.info.series_name, each.tv, each.strength, each.mode

        self._switches |= {"temporal"} if job.info.shape[0] > 1 else set()
        if new := [each for each in self.variations if key(each) not in self._done]:
            found = self._tried(job, tiles, collection_for, pool, new)
            self._done |= zip(map(key, new), found, strict=True)
        return [self._done[key(each)] for each in self.variations]

    def _tried(
        self,
        job: Job[Any],
        tiles: list[int],
        collection_for: Callable[[Any], Any],
        pool: Executor,
        variations: list[Variation],
    ) -> list[Trial]:
        settings, measure = job.settings, cache(job.measure_noise)
        survey = survey_for(settings, job.info)
        measuring = _timed(measure, survey)[1] if settings.needs_noise else 0

        def chosen(**flags: Any) -> tuple[Choice, float]:
            own = settings.model_copy(update=flags)
            return _timed(
                choose, replace(job, settings=own, collection=collection_for(own)), measure
            )

        scaled = [] if settings.lam else [each for each in variations if each.mode == AS_GIVEN]
        tvs = list(dict.fromkeys(each.tv for each in scaled))
        at_one = dict(zip(tvs, pool.map(lambda tv: chosen(tv=tv, strength=1.0), tvs), strict=True))
        if (own := at_one.get(settings.tv_as_meant)) and own[0].suggested:
            self._suggested.add(own[0].suggested)

        def trial(variation: Variation) -> Trial:
            choice, seconds = at_one[variation.tv] if variation in scaled else (None, 0)
            # In these cases the model depends on the strength. Else that only divides λ.
            if choice is None or choice.copied or choice.suggested or choice.speckled:
                choice, seconds = chosen(**variation.flags)
            else:
                choice = choice.stronger(variation.strength)
            varied = replace(job, settings=settings.model_copy(update=variation.flags))
            return _trial(varied, tiles, choice, measuring + seconds)

        return list(pool.map(trial, variations))
