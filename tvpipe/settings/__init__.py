"""Options: how they are declared and checked, and those that several steps share."""

from tvpipe.settings.common import StepSettings
from tvpipe.settings.model import PLAIN_TV, ModelSettings, per_channel
from tvpipe.settings.options import FILES, SOLVER, WHERE, Option, defaults_in, option, options_of
from tvpipe.settings.site import PathName, Site, load_site
from tvpipe.settings.tuning import MOST_STRENGTH, TuningSettings
from tvpipe.settings.yaml_file import read_yaml

__all__ = ["validation"]
