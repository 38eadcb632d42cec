"""What is not a measurement: areas of one exact value amid noise, and saturated areas."""

from tvpipe.noise.fills.evidence import find_fill
from tvpipe.noise.fills.kept import Fill, without_fills
