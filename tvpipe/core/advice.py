"""The warnings about a restoration. Each says what was done, and names an option to try.

Up to its first colon a warning is the same for every image, so that a run can count them by kind.
"""

import re
from collections.abc import Sequence

ALL_NOISE = (
    "the image looks like noise alone, and was made nearly flat: "
    "if it holds a faint picture, try --strength 0.3"
)
HEAVY_TAILED = (
    "the noise is heavy-tailed, and its largest spikes were left: "
    "try --strength 2, or --noise laplace --lam 1.7"
)
WRAPPED_PHASE = (
    "the values wrap around like a phase, and TV takes each wrap for an edge: "
    "denoise the real and imaginary parts, or unwrap first"
)
COLOUR_MOSAIC = (
    "the pixels look like a camera's raw colour mosaic, whose colours TV mixes: "
    "demosaic first, or split the colour planes and denoise each"
)
RICIAN_FLOOR = (
    "the darkest parts have the noise of a magnitude image, whose floor was left: "
    "if this is MRI, try --noise rician; if it is radar or ultrasound, --noise speckle"
)
NO_FLOOR = (
    "the noise could not be measured, so no floor was removed: "
    "give --sigma, which is the mean of air over 1.25"
)
RANDOM_VALUES_LEFT = (
    "random-valued impulses were left, since these settings cannot remove them: "
    "try --solver primal-dual --color auto"
)
ROUNDED_AWAY = (
    "rounding to integers removed much of the restored signal: "
    "try --dtype float32, or in Python an array of floats"
)


def kind_of(warning: str) -> str:
    return re.sub(r"(?<![\w-])\d[\d.]*", "N", warning.partition(": ")[0])


def _short(value: float) -> str:
    """Give two digits, in a form that can be typed back."""
    return f"{float(f'{value:.2g}'):.12g}"


def like_texture(strength: float) -> str:
    return (
        "noise could not be told from texture, so grain was left: if it is noise, "
        f"try --strength {_short(strength)}, or --noise-from a region that holds nothing else"
    )


def frames_apart(channels: Sequence[int]) -> str:
    """Name the channels, unless it is all of them."""
    which = f"in channel {', '.join(map(str, channels))}; " if channels else ""
    return (
        "the frames were kept apart, since sharing them would not lower the error: "
        f"{which}if the scene drifts, register the frames first"
    )


def unlike_source(believed: float, own: float) -> str:
    return (
        "the noise that was pointed to is unlike the image's, and was believed all the same: "
        f"its σ is {believed:.3g}, and the image shows {own:.3g}; leave out --noise-from, or "
        "choose a flat source as bright as the image"
    )


def sparse_shots(lam: float) -> str:
    return (
        "lone bright pixels were kept, since they may be photons or stars: to smooth them, try "
        f"--lam {_short(lam)} --dtype float32; if they are faults, --noise impulse"
    )


def repaired(count: int | None, pixels: int) -> str:
    """A lazy result has no count yet."""
    how_many = "some" if count is None else f"{count:,}"
    return (
        f"pixels were taken for impulses and replaced: {how_many} of {pixels:,}; "
        "if they are real, try --noise gaussian"
    )


def negative_counts(model: str) -> str:
    return (
        f"negative values were taken as 0, since the {model} model has none: "
        "to keep them, try --noise gaussian"
    )


def unchanged(sigma: float) -> str:
    return (
        "the image came back unchanged, though it may be noisy: "
        f"to smooth it, try --sigma {_short(sigma)}"
    )


def flagged(value: float) -> str:
    return (
        "values far beyond all others were taken for flags, and left as they are: "
        f"to mark them as missing, try --nodata {value}"
    )


def wrong_range(low: float, high: float, data_range: float, better: float) -> str:
    effect = "more" if better < data_range else "less"
    return (
        f"the values do not suit the data range, so lam smoothed much {effect} than usual: "
        f"they span {low:.4g} to {high:.4g}, and the range is {data_range:.10g}; "
        f"try --data-range {better:.10g}"
    )


def no_discrepancy(sigma: float, nearest: float, too_flat: bool) -> str:
    cause = "the image is flatter than sigma" if too_flat else "the search did not settle"
    return (
        f"no λ gives a residual of sigma, since {cause}: the λ used gives {nearest:.4g} and not "
        f"{sigma:.4g}; try --sigma {_short(0.8 * nearest)}, or --tune sure"
    )


def unconverged(iterations: int) -> str:
    return (
        "the solver stopped at its iteration limit, before tol was met: "
        f"try --max-iter {4 * iterations}"
    )


def open_seams(halo: int) -> str:
    return f"the seams between tiles exceed tol, and were left: try --halo {max(2 * halo, 32)}"


def unlike_collection(how: str) -> str:
    return (
        "the image does not fit its collection, and was treated like it all the same: "
        f"{how}; to treat it by itself, try --tune-over image"
    )


def other_kind(own: str, usual: str) -> str:
    return (
        "the image is of another kind than its collection, and was tuned by itself: "
        f"{own}, and not {usual}; give such images an --output of their own"
    )


NOT_REFITTED = (
    "impulses were removed with no refit, since their model takes no contrast from what it keeps: "
    "to refit other noise, add a second denoise step with refit"
)
REFITTED_AWAY = (
    "the refit gave back most of the noise, since the picture has edges nearly everywhere: "
    "try --strength 2, or leave out --refit"
)
NO_FRAMES = (
    "it has no t axis, so --temporal had no frames to share: "
    "for a folder of numbered frames, give --stack t; if its planes are frames, --axes tyx"
)
IMPULSES_APART = (
    "the frames were kept apart, since they have random-valued impulses: "
    "to share them, add a second denoise step with temporal"
)
NOT_STEERED = (
    "random-valued impulses would mislead directional TV, so isotropic TV removed them: "
    "give --noise gaussian to steer all the same"
)
