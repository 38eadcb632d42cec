"""What a worker is told: the run's setup, and one input with its companions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from tvpipe.batch.planning.frames import at_frames_of
from tvpipe.core import __version__, fingerprint_of
from tvpipe.image import AXES, ImageInfo, Spacing, parse_part
from tvpipe.inputs import (
    RESIDUAL,
    Found,
    kept_name,
    split_name,
    suffixed_name,
    version_of,
    with_members,
)
from tvpipe.outputs import OutputFolder, Record, SeriesSuffixes, new_record, with_state
from tvpipe.readers import ImageFile
from tvpipe.steps import Recipe
from tvpipe.writers import Format, for_floats, format_for, possible


def opened(found: Found, version: str, settings: Mapping[str, Any]) -> ImageFile:
    """Open it as a recipe's settings ask."""
    return ImageFile(
        found.location,
        version,
        settings.get("axes"),
        nodata=settings.get("nodata"),
        members=found.members,
        stack=settings.get("stack") if found.is_stack else None,
        dataset=settings.get("dataset"),
        spacing=Spacing.parse(settings["spacing"]) if settings.get("spacing") else None,
        part=parse_part(settings["region"]) if settings.get("region") else (),
    )


class Role(NamedTuple):
    kind: str
    """This option names the companion."""
    step: int | None = None

    def __str__(self) -> str:
        return self.kind if self.step is None else f"{self.kind}{self.step}"


@dataclass(frozen=True)
class Workplace:
    folder: OutputFolder
    retries: int = 3
    read_timeout: float = 300
    version: str = __version__


@dataclass(frozen=True, kw_only=True)
class Setup(Workplace):
    recipe: Recipe
    settings_number: int
    run: str
    """This identifier tells the run's records from those of others."""
    memory: int | None = None
    """Each thread has this many bytes."""
    collection: Any = None
    """It has the `collection_type` of the first step, if that has one."""

    @cached_property
    def settings(self) -> dict[str, Any]:
        return self.recipe.computation()

    def formats(self, result: ImageInfo) -> dict[str, Format]:
        """Return the format of the "output", and of the "residual" if there is one."""
        output = format_for(self.recipe.format, result)
        residual = {"residual": for_floats(output)} if self.recipe.residual else {}
        return {"output": output} | residual

    def paths(self, name: str, series_suffix: str, image: ImageInfo) -> dict[str, str]:
        """Return the path of the "output", and of the "residual" if there is one."""
        paths, naming = {}, kept_name if self.recipe.keep_names else suffixed_name
        for kind, format_ in self.formats(self.recipe.result_info(image)).items():
            addition = series_suffix + (RESIDUAL if kind == "residual" else "")
            paths[kind] = naming(name, addition, format_)
        return paths

    @property
    def suffixed_formats(self) -> list[Format]:
        """List the formats whose suffix the run may add to an input's whole name."""
        outputs = [] if self.recipe.keep_names else possible(self.recipe.format)
        return outputs + [for_floats(each) for each in outputs if self.recipe.residual]

    @cached_property
    def suffixes(self) -> set[str]:
        return {each.suffix for each in self.suffixed_formats}

    def opened_as(self, file: Found) -> str:
        """A worker that outlives a run must not keep what it read while a file was changing."""
        return f"{file.version} {self.run}"


@dataclass(frozen=True, slots=True)
class Assignment:
    source: Found
    name: str
    """Its result goes here below the output folder, under a name that `Setup.paths` makes."""
    companions: dict[Role, Found] = field(default_factory=dict)
    owned: tuple[str, ...] = ()
    """tvpipe wrote these for it before. Each goes only once it has been replaced."""
    has_drafts: bool = False
    series_suffixes: SeriesSuffixes = ()
    describing: tuple[Found, ...] = ()
    """These files are copied beside its results."""

    @property
    def fingerprint(self) -> str:
        others = [each.version for each in self.companions.values()]
        others += [f"{each.name} {each.version}" for each in self.describing]
        return fingerprint_of(self.source.version, others)

    def copies(self, series_suffix: str) -> dict[str, Found]:
        """Map the path of each copy to its original. Every series has copies with its own stem."""
        stem = split_name(self.name)[0] + series_suffix
        return {stem + split_name(each.name)[1]: each for each in self.describing}

    def refreshed(self) -> "Assignment":
        """An input that was away when the run began has a version only now."""
        source = self.source
        if not source.was_unreadable:
            return self
        now = source._replace(version=version_of(source.location, source.members))
        return replace(self, source=now if source.members else with_members(now))

    def image(self, setup: Setup, series: int = 0) -> ImageFile:
        file = opened(self.source, setup.opened_as(self.source), setup.settings)
        return replace(file, series=series)

    def companion(self, setup: Setup, role: Role, like: ImageFile) -> ImageFile | None:
        """Open it with the image's own --axes and series, where it has as many."""
        if role not in self.companions:
            return None
        found = self.companions[role]
        plain = opened(found, setup.opened_as(found), {"stack": setup.recipe.stack})
        dataset = like.dataset if role.kind == "reference" else None
        plain = replace(plain, role=role.kind, dataset=dataset)
        series = like.series if plain.count_series() > like.series else 0
        plain = replace(plain, series=series)
        has_as_many = len(like.axes or "") == len(plain.info.axes)
        same_axes = has_as_many and plain.info.shape != replace(like, part=()).info.shape
        plain = replace(plain, axes=like.axes) if same_axes else plain
        if (replace(like, part=()).info.axes, plain.info.axes) == ("tyx", "zyx"):
            # The mask of a clip or a tilt series seldom has anything that marks it as frames.
            plain = replace(plain, axes="tyx")
        if role.kind == "noise_from":
            return plain
        # One plane may serve every frame and slice.
        cut = (each for each in like.part if plain.info.shape[AXES.index(each.axis)] > 1)
        return at_frames_of(like, replace(plain, part=tuple(cut)))

    def record(self, setup: Setup, **values: Any) -> Record:
        source, settings = str(self.source.location), setup.settings
        values |= {"name": self.name, "fingerprint": self.fingerprint}
        record = new_record(source=source, settings=settings, **values)
        members, is_stack = self.source.members, self.source.is_stack
        return with_state(record, run=setup.run, members=members, is_stack=is_stack)
