"""The part of a scene that the tiles of one plane cover."""

from collections.abc import Sequence

import numpy as np

from tvpipe.readers.microscopes.czi.segments import Tile

Box = tuple[int, int, int, int]
"""It has a left, a top, a width and a height."""


def bounds(tiles: Sequence[Tile]) -> Box:
    boxes = np.array([tile.box for tile in tiles], np.int64)
    left, top = map(int, boxes[:, :2].min(axis=0))
    right, foot = map(int, (boxes[:, :2] + boxes[:, 2:]).max(axis=0))
    return left, top, right - left, foot - top


class Mosaic:
    def __init__(self, tiles: Sequence[Tile], scene: Box) -> None:
        self.tiles, self._size = sorted(tiles, key=lambda tile: tile.box), scene[2:]
        corners = np.array([tile.box for tile in self.tiles], np.int64) - (*scene[:2], 0, 0)
        corners[:, 2:] += corners[:, :2]
        self._edges = corners
        """Each row has a tile's left, top, right and foot, from the scene's corner."""

    def has_gaps(self) -> bool:
        """A gap starts at the scene's top or at a tile's foot, so only those rows are looked at."""
        (width, height), (left, top, right, foot) = self._size, self._edges.T
        for row in {0, *foot.tolist()} - {height}:
            crossed = (top <= row) & (row < foot)
            reached = np.maximum.accumulate(np.append(0, right[crossed]))
            if np.any(np.append(left[crossed], width) > reached):
                return True
        return False

    def _numbers_in(self, y: slice, x: slice) -> np.ndarray:
        left, top, right, foot = self._edges.T
        return np.flatnonzero(
            (left < x.stop) & (x.start < right) & (top < y.stop) & (y.start < foot)
        )

    def tiles_in(self, y: slice, x: slice) -> list[Tile]:
        return [self.tiles[number] for number in self._numbers_in(y, x)]

    def covered(self, y: slice, x: slice) -> np.ndarray:
        marks = np.zeros((y.stop - y.start, x.stop - x.start), bool)
        edges = self._edges[self._numbers_in(y, x)] - (x.start, y.start) * 2
        for left, top, right, foot in np.maximum(edges, 0):
            marks[top:foot, left:right] = True
        return marks
