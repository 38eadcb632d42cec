"""Turn declared options into the parameters of a command.

Values stay text here, and are checked with the recipe, so that one message lists every fault.
"""

from collections.abc import Collection, Mapping
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

import typer

from tvpipe.core import READ_FORMATS, in_words
from tvpipe.settings import FILES, WHERE, Option, Site, options_of
from tvpipe.steps import Recipe, Step

READS = f"It reads {in_words(READ_FORMATS)}."
_INPUTS = f"Files, folders, globs or URLs. {READS}"
Inputs = Annotated[
    list[str] | None,
    typer.Argument(metavar="INPUT...", help=_INPUTS, show_default=False),
]
RecipeFile = Annotated[
    str, typer.Argument(metavar="RECIPE.yaml", help="The steps and their options.")
]
Folder = Annotated[str, typer.Argument(metavar="OUT", help="An output folder.", show_default=False)]

OUTPUT = {"output": Option("OUT", "The folder for results and the manifest.", FILES)}
CONFIG = {
    "config": Option("FILE", "Site settings. Default: $TVPIPE_CONFIG, or ./config.yaml.", WHERE)
}
_DRY_RUN = Option("", "Print images, tiles, memory and output size, and write nothing.", FILES)


def job_options(*steps: type[Step], without: Collection[str] = ()) -> dict[str, Option]:
    """Of two steps that have an option of one name, the first gives its help."""
    found = dict(OUTPUT)
    for step in steps:
        found |= {name: each for name, each in options_of(step).items() if name not in found}
    found |= options_of(Recipe) | {"dry_run": _DRY_RUN} | options_of(Site) | CONFIG
    return {name: each for name, each in found.items() if name not in without}


def _parameter(name: str, declared: Option) -> Parameter:
    flags = [f"--{name.replace('_', '-')}", *(["-o"] if name == "output" else [])]
    flag = typer.Option(
        *flags,
        metavar=declared.metavar or None,
        help=declared.help,
        rich_help_panel=declared.heading,
        show_default=False,
    )
    kind, default = (str | None, None) if declared.metavar else (bool, False)
    annotation = Annotated[kind, flag]  # type: ignore[valid-type]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_flags(command: Any, options: Mapping[str, Option]) -> Any:
    """Put the options in place of the function's `**flags`. Typer reads its signature."""
    *own, _ = signature(command).parameters.values()
    # Under each heading, the switches come last.
    names = sorted(options, key=lambda name: not options[name].metavar)
    own += [_parameter(name, options[name]) for name in names]
    command.__signature__ = Signature(own)
    command.__annotations__ = {each.name: each.annotation for each in own}
    return command
