"""Decide all that a denoising job leaves open, from the plain model to what follows the solve."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from tvpipe.noise import Measurement, unsuited
from tvpipe.noise.sampling import Survey
from tvpipe.steps.denoise.seam_check import DenoiseJob
from tvpipe.tuning import Choice, share_frames, survey_for, tune, with_light_kept, with_refit


def choose(job: DenoiseJob, measure: Callable[[Survey], Measurement] | None = None) -> Choice:
    """Several choices for one image can share a cached `measure`."""
    settings, measure = job.settings, measure or cache(job.measure_noise)
    choice = tune(settings, job.info, measure, job.rounds, job.collection)
    if settings.needs_noise:
        measured = measure(survey_for(settings, job.info))
        channels = [c for each in measured.noise.groups if not each.drawing for c in each.channels]
        doubts = unsuited(measured.sample.windows, channels)
        choice = replace(choice, warnings=doubts + choice.warnings)
        if settings.temporal:
            choice = share_frames(settings, job.info, choice, measured, job.read)
    if settings.refit:
        choice = with_refit(settings, choice)
    return choice if settings.lam else with_light_kept(choice)
