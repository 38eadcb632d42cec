"""Arrays in, a solution and its convergence out. Arrays are [channel, z, y, x]."""

from tvpipe.solvers import seams, sharpening, steering
from tvpipe.solvers.activity import Activity
from tvpipe.solvers.inpainting import block_sums, exact_problem, fill, rough_fill
from tvpipe.solvers.light import CELL, Tents
from tvpipe.solvers.likeness import Likeness
from tvpipe.solvers.model import Model
from tvpipe.solvers.opponent import LUMINANCE_WEIGHT
from tvpipe.solvers.problem import Gap, Method, Problem
from tvpipe.solvers.refitting import REFIT_STRENGTH, refit
from tvpipe.solvers.regularisers import Directional, Plain, Regulariser, SecondOrder
from tvpipe.solvers.solving import Solution, iterate, prepare, run_for, solve
from tvpipe.solvers.state import State, fills
