"""Find the files that a user names, and group them into inputs."""

from tvpipe.inputs.companions import Companions
from tvpipe.inputs.discovery import STATE_FOLDER, Discovery, discover
from tvpipe.inputs.found import Found, version_now, version_of
from tvpipe.inputs.result_names import owner_of, suffix_of
from tvpipe.inputs.sets import Sets, group_linked_files, with_members
