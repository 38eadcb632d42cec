"""Preview a job, with no cluster and no job state."""

import shlex
import sys
import tempfile
from typing import Any

from tvpipe.batch.planning import check_format, checked_request, make_plan
from tvpipe.batch.progress import Progress
from tvpipe.cli.display import clock, size
from tvpipe.cli.job import given_flags
from tvpipe.core import SettingsError, printable, without_secrets
from tvpipe.report import Preview, check_place
from tvpipe.steps import DEFAULT_STEP, load_recipe
from tvpipe.storage import Location, limited, usable_cores

_OUTPUT = "restored"


def _command(recipe: str | None, flags: dict[str, Any]) -> str:
    words = ["run", recipe] if recipe else [DEFAULT_STEP]
    words += [f"./{each}" if each.startswith("-") else each for each in flags.get("inputs", ())]
    for key, value in flags.items():
        if key != "inputs":
            words.append("-o" if key == "output" else f"--{key.replace('_', '-')}")
            values = value if isinstance(value, tuple) else () if value is True else (value,)
            texts = [f"{each:g}" if isinstance(each, float) else str(each) for each in values]
            if texts:
                words.append(",".join(texts))
    return shlex.join(["tvpipe", *map(without_secrets, words)])


def run_preview(flags: dict[str, Any]) -> None:
    given = given_flags(flags)
    folder, recipe = given.pop("output", None), None
    if folder is None:
        raise SettingsError("no output: name a folder for the preview, with -o")
    if (inputs := list(given.pop("inputs", ()))) and inputs[0].lower().endswith((".yaml", ".yml")):
        recipe = inputs.pop(0)
    named = {"inputs": inputs} if inputs else {}
    options = {key: value for key, value in given.items() if key != "config"}
    with tempfile.TemporaryDirectory(prefix="tvpipe-preview-") as scratch:
        own = {**named, **options, "output": scratch}
        request = checked_request(recipe or {"steps": [DEFAULT_STEP]}, own, given.get("config"))
        check_place(page := Location.parse(folder, request.site.storage) / "preview.html")
        has_output = recipe and load_recipe(recipe, {}, []).output
        real = named | ({} if has_output else {"output": _OUTPUT}) | given
        workers = request.site.workers or usable_cores()
        with limited(request.site.read_timeout, Progress().note_stall):
            check_format(plan := make_plan(request))
            (preview := Preview(plan)).compute()
            cost, seconds = preview.write(page, lambda own: _command(recipe, real | own), workers)
    for failure in preview.failures:
        print(printable(f"not shown: {failure}"), file=sys.stderr)
    print(
        f"The whole job: roughly {clock(seconds)} on {workers} of this machine's cores, "
        f"and {size(cost.output_bytes)} before compression"
    )
    print(printable(f"Preview: {page}"))
