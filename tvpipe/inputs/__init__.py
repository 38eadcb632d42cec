"""Find the files that a user names, and group them into inputs."""

from tvpipe.inputs.companions import Companions
from tvpipe.inputs.describing import DescribingFiles
from tvpipe.inputs.discovery import STATE_FOLDER, Discovery, discover
from tvpipe.inputs.found import Found, version_now, version_of
from tvpipe.inputs.result_names import (
    DESCRIBING, GRADIENT_TABLES, RESIDUAL, family_of, kept_name, owner_of, split_name, suffix_of,
    suffixed_name,
)
from tvpipe.inputs.sets import Earlier, Sets, group_linked_files, with_members
