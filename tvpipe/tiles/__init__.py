"""What all steps share: a job on one image, its tiles, and the account of what changed."""

from tvpipe.tiles import sizes
from tvpipe.tiles.account import Account, count_unmeasured, sampled_rows
from tvpipe.tiles.copying import COPIED, copy
from tvpipe.tiles.job import Job, read_companion, read_window, to_stored
from tvpipe.tiles.noise_source import area_in, check_noise_file, noise_source
from tvpipe.tiles.notes import TileNote, account_of, outcome_of, regularisers_of
from tvpipe.tiles.roles import AS_GIVEN, Pooled, Previewer, Review, TileWorker, Trial, Variation
from tvpipe.tiles.scores import as_floats, compare
from tvpipe.tiles.sizes import choose_tile, halo_for, margins
