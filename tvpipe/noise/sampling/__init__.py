"""The windows and blocks that stand for an image."""

from tvpipe.noise.sampling import extremes
from tvpipe.noise.sampling.blocks import (
    RADIUS, SHADING, SIDE, TINY, TOP, Blocks, Pool, dct_matrix, transform,
)
from tvpipe.noise.sampling.extremes import Range, ordinary_ranges, without_flags
from tvpipe.noise.sampling.sample import Sample, SampledImage, Survey, draw, draw_across
from tvpipe.noise.sampling.window import (
    Arrays, Window, Windows, ascending, constant, mean_over, mean_product, order_of, patches,
    spread_of,
)
