"""The options that every step has."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from tvpipe.settings.options import TILES, option, options_of
from tvpipe.settings.validation import Positive, Settings, Whole

if TYPE_CHECKING:
    from tvpipe.image import ImageInfo, Part

NODATA = "nodata"
"""In place of a companion's path, this word stands for the image's own missing pixels."""


class StepSettings(Settings):
    tile: Annotated[Whole, Field(ge=8)] | None = option(
        None, "PIXELS", "A tile's side. Default: from the file's layout and the memory.", TILES
    )
    data_range: Positive | None = option(
        None, "NUMBER", "Divides the intensities. Default: 2^bits − 1, or 1 for floats."
    )

    @property
    def couples_slices(self) -> bool:
        return False

    @property
    def spans_collection(self) -> bool:
        """Say whether it treats all the inputs alike, by a sample of them."""
        return False

    @property
    def bytes_a_sample(self) -> int:
        """Estimate the peak of the solver's state, the window, the result and temporaries."""
        return 64

    @property
    def companions(self) -> dict[str, str]:
        """Give the path that each option names. Fingerprints depend on the order."""
        paths = {n: getattr(self, n) for n, each in options_of(type(self)).items() if each.is_path}
        return {name: paths[name] for name in sorted(paths) if paths[name] not in (None, NODATA)}

    @property
    def noise_area(self) -> Part:
        """Give the part of the image that holds only noise, if one was named."""
        return ()

    def is_volume(self, image: ImageInfo) -> bool:
        return self.couples_slices and image.shape[2] > 1

    def check_image(self, image: ImageInfo) -> None:
        """Raise ImageError if the header alone shows that the options cannot apply."""

    def recorded(self) -> dict[str, Any]:
        """Give the options as a recipe would, with all defaults filled in."""
        values = self.model_dump(mode="json")
        return {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in values.items()}
