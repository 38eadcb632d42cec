"""What a worker is told: the run's settings, and one input with its companions."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from tvpipe.batch.folder import OutputFolder
from tvpipe.batch.manifest import Record, new_record
from tvpipe.core.location import Location
from tvpipe.core.recipe import Recipe
from tvpipe.core.version import __version__
from tvpipe.images.discovery import Found
from tvpipe.images.formats import ImageFile
from tvpipe.stores.formats import FORMATS, Format


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:20]


def is_version_in(version: str, fingerprint: str | None) -> bool:
    """Whether a result with this fingerprint was made from this version of its input."""
    return bool(fingerprint and fingerprint.startswith(digest([version])))


@dataclass(frozen=True)
class Setup:
    recipe: Recipe
    folder: OutputFolder
    retries: int = 3
    memory: int | None = None
    """Bytes for each thread."""
    version: str = __version__

    @cached_property
    def settings(self) -> dict[str, Any]:
        return self.recipe.computation()

    @property
    def formats(self) -> dict[str, Format]:
        """Of the "output", and of the "residual" if there is one."""
        name = self.recipe.format
        residual = {"residual": FORMATS["ome-zarr" if name == "png" else name]}
        return {"output": FORMATS[name]} | (residual if self.recipe.residual else {})

    @property
    def suffixes(self) -> list[str]:
        return [each.suffix for each in self.formats.values()]


@dataclass(frozen=True, slots=True)
class Work:
    source: Found
    name: str
    """Where its result goes below the output folder, less the format's suffix."""
    companions: dict[str, Found] = field(default_factory=dict)
    """By role: "reference", or "mask" or "weights" and the step's number."""
    replaces: tuple[str, ...] = ()
    """Its earlier results, which go once it proves readable."""

    @property
    def fingerprint(self) -> str:
        others = [each.version for each in self.companions.values()]
        return digest([self.source.version]) + (digest(others) if others else "")

    def scratch(self, setup: Setup) -> Location:
        return setup.folder.state / "work" / digest(self.name) / self.fingerprint

    def image(self, setup: Setup, series: int = 0) -> ImageFile:
        source, recipe = self.source, setup.recipe
        return ImageFile(source.location, source.version, recipe.axes, series, nodata=recipe.nodata)

    def companion(self, role: str, like: ImageFile) -> ImageFile | None:
        """Read with the image's own --axes and series, where it has as many."""
        if role not in self.companions:
            return None
        found, label = self.companions[role], role.rstrip("0123456789")
        plain = ImageFile(found.location, found.version, role=label)
        series = like.series if plain.count_series() > like.series else 0
        plain = replace(plain, series=series)
        same_axes = (
            like.axes
            and len(like.axes) == len(plain.info.axes)
            and plain.info.shape != like.info.shape
        )
        return replace(plain, axes=like.axes) if same_axes else plain

    def record(self, setup: Setup, **values: Any) -> Record:
        source, settings = str(self.source.location), setup.settings
        return new_record(
            source=source, name=self.name, settings=settings, fingerprint=self.fingerprint, **values
        )
