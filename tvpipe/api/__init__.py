"""The functions that `import tvpipe` offers."""

from tvpipe.api.arrays import Result, denoise, inpaint
from tvpipe.api.recipes import Summary, run

__all__ = ["Result", "Summary", "denoise", "inpaint", "run"]
