"""What a CZI says of a scene: its name, sizes, times, stage position and channels."""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from xml.etree import ElementTree

from tvpipe.core import ImageError
from tvpipe.image import Metadata
from tvpipe.readers.common import Sizes
from tvpipe.readers.microscopes.czi.segments import Segments, Tile

_STAGE_TAGS = {"x": "StageXPosition", "y": "StageYPosition", "z": "FocusPosition"}


class Notes:
    def __init__(self, segments: Segments) -> None:
        self._segments, self._root = segments, ElementTree.Element("none")
        self._warnings: tuple[str, ...] = ()
        self._stamps: list[float] = []
        try:
            self._root = ElementTree.fromstring(segments.notes().decode(errors="replace") or "<a/>")
            self._stamps = segments.time_stamps()
        except (ImageError, ElementTree.ParseError) as error:
            self._warnings = (f"its CZI metadata could not be read, and was dropped: {error}",)
        self._frames = sorted({tile.place.get("T", 0) for tile in segments.tiles})

    def _tag(self, tile: Tile, name: str) -> str:
        found = re.search(f"<{name}>([^<]*)<".encode(), self._segments.notes_of(tile))
        return found[1].decode(errors="replace").strip() if found else ""

    def _scene(self, scene: int | None) -> ElementTree.Element:
        found = self._root.find(f".//Scenes/Scene[@Index='{scene}']")
        return ElementTree.Element("none") if found is None else found

    def name_of(self, scene: int | None) -> str | None:
        return self._scene(scene).get("Name")

    def _time(self, sizes: Sizes, frames: Sequence[Tile]) -> None:
        """Use the best times that the file has. Its list of offsets is often only the plan."""
        positions = ".//Dimensions/T/Positions"
        sizes.set("t", self._root.findtext(f"{positions}/Interval/Increment"), "s")

        def from_list(times: Sequence[float | str]) -> bool:
            if len(times) != len(self._frames):
                return False
            by_index = dict(zip(self._frames, map(float, times), strict=True))
            own = (by_index[tile.place.get("T", 0)] for tile in frames)
            return sizes.time(dict(enumerate(own)), "s")

        if from_list(self._stamps):
            return
        with contextlib.suppress(ValueError):
            chosen = sizes.frames_to_time(len(frames))
            stamps = {t: _seconds(self._tag(frames[t], "AcquisitionTime")) for t in chosen}
            if sizes.time(stamps, "s"):
                return
        with contextlib.suppress(ValueError):
            from_list(self._root.findtext(f"{positions}/List/Offsets", "").split())

    def _place(self, sizes: Sizes, scene: int | None, slices: Sequence[Tile], tiles: int) -> None:
        """A tile knows where the stage was. For a mosaic, the scene's centre is used."""
        notes = self._scene(scene)
        planned = dict(zip("xy", notes.findtext("CenterPosition", "").split(","), strict=False))
        for point in notes.findall("Positions/Position")[:1]:
            planned = {axis: point.get(axis.upper(), "") for axis in "xyz"} | planned
        reached = {axis: self._tag(slices[0], tag) for axis, tag in _STAGE_TAGS.items()}
        for axis in "zyx":
            both = (planned.get(axis), reached[axis])
            for value in both[::-1] if tiles > 1 and axis != "z" else both:
                sizes.place(axis, value, "µm")
        with contextlib.suppress(ValueError):
            if float(self._tag(slices[-1], _STAGE_TAGS["z"])) < float(reached["z"]):
                sizes.note_descent()

    def metadata(
        self, scene: int | None, frames: Sequence[Tile], slices: Sequence[Tile], tiles: int
    ) -> Metadata:
        """Describe a series by a tile of each frame and each slice, and a plane's count of them."""
        sizes = Sizes()
        for axis in "zyx":
            metres = self._root.findtext(f".//Scaling/Items/Distance[@Id='{axis.upper()}']/Value")
            with contextlib.suppress(ValueError):
                sizes.set(axis, f"{float(metres or 0) * 1e6:.12g}", "µm")
        self._time(sizes, frames)
        self._place(sizes, scene, slices, tiles)
        return sizes.applied_to(Metadata(warnings=self._warnings))

    def channels(self, numbers: Sequence[int]) -> tuple[list[str], list[str]]:
        """List the names and the colours of some channels, or none where any is not stated."""
        listed = self._root.findall(".//Image/Dimensions/Channels/Channel")
        # A file that was cut out of another may list only the channels that it has.
        if len(listed) != len(numbers):
            listed = [listed[number] for number in numbers if 0 <= number < len(listed)]
        names = [each.get("Name", "") for each in listed]
        colours = [each.findtext("Color") or "" for each in listed]
        colours = [each[-6:].upper() for each in colours if re.fullmatch(r"#[\dA-Fa-f]{6,8}", each)]
        has_names = any(names) and len(names) == len(numbers)
        return names if has_names else [], colours if len(colours) == len(numbers) else []


def _seconds(text: str) -> float:
    time = datetime.fromisoformat(text)
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
