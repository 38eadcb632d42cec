"""The commands."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from tvpipe.batch import fork_server
from tvpipe.cli.errors import plain_errors
from tvpipe.cli.flags import (
    CONFIG,
    OUTPUT,
    READS,
    Folder,
    Inputs,
    RecipeFile,
    job_options,
    with_flags,
)
from tvpipe.cli.help import Command, Group
from tvpipe.core import __version__
from tvpipe.settings import FILES, Option, Site, options_of
from tvpipe.steps import DEFAULT_STEP, STEPS, Step

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tvpipe {__version__}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Print the version."
)


_PURPOSE = "Total variation denoising and inpainting for image archives and gigapixel scans."


@app.callback(help=f"{_PURPOSE} {READS}")
def _root(version: Annotated[bool, _VERSION] = False) -> None:
    """Typer hangs the options that belong to no command on this."""


def _command(options: Mapping[str, Option], **naming: Any) -> Callable[[Any], Any]:
    """Register a function that takes these options as `**flags`."""
    register = app.command(cls=Command, **naming)
    return lambda function: register(with_flags(plain_errors()(function), options))


def _batch(recipe: Any, flags: dict[str, Any]) -> None:
    fork_server.start_if_likely(flags)
    from tvpipe.cli.job import run_job

    raise typer.Exit(run_job(recipe, flags))


def _add_command_for(step: type[Step]) -> None:
    @_command(job_options(step, without=step.hidden_flags), name=step.name, help=step.__doc__)
    def one_step(inputs: Inputs = None, **flags: Any) -> None:
        _batch({"steps": [step.name]}, {"inputs": inputs, **flags})


for _step in STEPS.values():
    _add_command_for(_step)


@_command(
    job_options(STEPS[DEFAULT_STEP], without=("overwrite", "dry_run"))
    | {"output": Option("DIR", "The folder for preview.html.", FILES)}
)
def preview(inputs: Inputs = None, **flags: Any) -> None:
    """Try strengths and regularisers on a few crops. The first INPUT may be a RECIPE.yaml."""
    from tvpipe.cli.preview import run_preview

    run_preview({"inputs": inputs, **flags})


@_command(job_options(*STEPS.values()))
def run(recipe: RecipeFile, inputs: Inputs = None, **flags: Any) -> None:
    """Run the steps of a recipe. An option overrides it, in every step that has that option."""
    _batch(recipe, {"inputs": inputs, **flags})


@_command({"json": Option("", "Print JSON, for scripts.", "Options")} | CONFIG)
def status(out: Folder, **flags: Any) -> None:
    """Show what is done, running and failed, and why."""
    from tvpipe.cli.status import output_folder, print_status

    print_status(output_folder(out, flags["config"])[0], flags["json"])


@_command(options_of(Site) | CONFIG)
def verify(out: Folder, **flags: Any) -> None:
    """Read every result in full, and mark the bad ones to be done again."""
    from tvpipe.cli.status import output_folder, run_verify

    raise typer.Exit(run_verify(*output_folder(out, **flags)))


@_command(CONFIG)
def report(out: Folder, **flags: Any) -> None:
    """Write a page that shows whether it worked, and which images to look at."""
    from tvpipe.cli.status import output_folder
    from tvpipe.report import write_report

    print(f"Report: {write_report(*output_folder(out, **flags))}")


@_command(OUTPUT | {"workers": options_of(Site)["workers"]})
def demo(**flags: Any) -> None:
    """Draw a few noisy samples, restore them, and show the result."""
    from tvpipe.cli.demo import run_demo

    raise typer.Exit(run_demo(flags["output"] or "tvpipe-demo", flags["workers"]))
