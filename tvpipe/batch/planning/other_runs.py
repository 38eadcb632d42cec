"""The results of other runs whose output folders lie among the inputs."""

from tvpipe.batch.planning.request import Request
from tvpipe.core import SettingsError
from tvpipe.outputs import History, Holdings, OutputFolder
from tvpipe.storage import Location


def pass_over_kept_names(request: Request) -> None:
    """Only another run's records can tell its results from originals, if it kept their names."""
    found, named = request.found, set(request.inputs)
    for above in found.other_outputs:
        inside = [each.location for each in found.images if each.location.path.startswith(above)]
        if not inside:
            continue
        folder = OutputFolder(Location(above.rstrip("/"), inside[0].options))
        try:
            history = History.of(folder)
        except (SettingsError, OSError):
            # The folder may be someone else's, and need not be readable.
            continue
        if any(each.get("keep_names") for each in history.known):
            results = set(filter(Holdings(folder, history).is_result, inside)) - named
            found.images = [each for each in found.images if each.location not in results]
            found.passed_over.update("earlier results" for _ in results)
