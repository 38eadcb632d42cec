"""Choose the model and λ, from the measured noise and a sample of the image."""

from tvpipe.tuning.choice import Choice, Cleaned, survey_for
from tvpipe.tuning.collection import SharedChoice, tune
from tvpipe.tuning.faithful import with_light_kept, with_refit
from tvpipe.tuning.models import base_models, choose_color
from tvpipe.tuning.runs import RunMean, Runs
from tvpipe.tuning.sharing import Prediction, Sharing, evened
from tvpipe.tuning.temporal import share_frames
