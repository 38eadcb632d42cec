"""The commands."""

from typing import Annotated, Any

import typer

from tvpipe.cli import options as o
from tvpipe.cli.errors import plain_errors
from tvpipe.core.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tvpipe {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Total variation denoising and inpainting for image archives and gigapixel scans."""


def _batch(recipe: Any, flags: dict[str, Any]) -> None:
    with plain_errors():
        from tvpipe.cli.job import run_job

        raise typer.Exit(run_job(recipe, flags))


@app.command()
def denoise(
    inputs: o.Inputs = None,
    output: o.Output = None,
    strength: o.Strength = None,
    noise: o.Noise = None,
    lam: o.Lam = None,
    sigma: o.Sigma = None,
    tune: o.Tune = None,
    tv: o.Tv = None,
    color: o.Color = None,
    weights: o.Weights = None,
    anscombe: o.Anscombe = False,
    volume: o.Volume = False,
    data_range: o.DataRange = None,
    solver: o.Solver = None,
    tol: o.Tol = None,
    max_iter: o.MaxIter = None,
    tile: o.Tile = None,
    halo: o.Halo = None,
    axes: o.Axes = None,
    nodata: o.Nodata = None,
    format: o.Format = None,
    dtype: o.Dtype = None,
    reference: o.Reference = None,
    residual: o.Residual = False,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    config: o.Config = None,
) -> None:
    """Remove noise. Whatever you leave open is measured and chosen for each image."""
    _batch({"steps": ["denoise"]}, locals())


@app.command()
def inpaint(
    inputs: o.Inputs = None,
    output: o.Output = None,
    mask: o.Mask = None,
    method: o.Method = None,
    lam: o.Lam = None,
    tv: o.Tv = None,
    color: o.Color = None,
    weights: o.Weights = None,
    volume: o.Volume = False,
    data_range: o.DataRange = None,
    solver: o.Solver = None,
    tol: o.Tol = None,
    max_iter: o.MaxIter = None,
    tile: o.Tile = None,
    halo: o.Halo = None,
    axes: o.Axes = None,
    nodata: o.Nodata = None,
    format: o.Format = None,
    dtype: o.Dtype = None,
    reference: o.Reference = None,
    residual: o.Residual = False,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    config: o.Config = None,
) -> None:
    """Fill holes. Known pixels stay as they are, unless --lam asks to denoise them too."""
    _batch({"steps": ["inpaint"]}, locals())


@app.command()
def degrade(
    inputs: o.Inputs = None,
    output: o.Output = None,
    noise: o.Corruption = None,
    sigma: o.Sigma = None,
    density: o.Density = None,
    hole: o.Hole = None,
    seed: o.Seed = None,
    data_range: o.DataRange = None,
    tile: o.Tile = None,
    axes: o.Axes = None,
    nodata: o.Nodata = None,
    format: o.Format = None,
    dtype: o.Dtype = None,
    reference: o.Reference = None,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    config: o.Config = None,
) -> None:
    """Add seeded noise to clean images, or draw random masks for them."""
    _batch({"steps": ["degrade"]}, locals())


@app.command()
def run(
    recipe: Annotated[str, typer.Argument(metavar="RECIPE.yaml", show_default=False)],
    inputs: o.Inputs = None,
    output: o.Output = None,
    mask: o.Mask = None,
    method: o.Method = None,
    strength: o.Strength = None,
    noise: o.Noise = None,
    lam: o.Lam = None,
    sigma: o.Sigma = None,
    tune: o.Tune = None,
    tv: o.Tv = None,
    color: o.Color = None,
    weights: o.Weights = None,
    anscombe: o.Anscombe = False,
    volume: o.Volume = False,
    data_range: o.DataRange = None,
    solver: o.Solver = None,
    tol: o.Tol = None,
    max_iter: o.MaxIter = None,
    tile: o.Tile = None,
    halo: o.Halo = None,
    axes: o.Axes = None,
    nodata: o.Nodata = None,
    format: o.Format = None,
    dtype: o.Dtype = None,
    reference: o.Reference = None,
    residual: o.Residual = False,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    config: o.Config = None,
) -> None:
    """Run the steps of a recipe. An option overrides it, in every step that has that option."""
    flags = dict(locals())
    _batch(flags.pop("recipe"), flags)


@app.command()
def status(
    out: o.Folder,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    config: o.Config = None,
) -> None:
    """Show what is done, running and failed, and why."""
    with plain_errors():
        from tvpipe.cli.status import output_folder, print_status

        print_status(output_folder(out, config)[0], as_json)


@app.command()
def report(out: o.Folder, config: o.Config = None) -> None:
    """Write a page that shows whether it worked, and which images to look at."""
    with plain_errors():
        from tvpipe.cli.status import output_folder
        from tvpipe.report import write_report

        print(f"Report: {write_report(*output_folder(out, config))}")


@app.command()
def demo(output: o.Output = "tvpipe-demo", workers: o.Workers = None) -> None:
    """Draw a few noisy samples, restore them, and show the result."""
    with plain_errors():
        from tvpipe.cli.demo import run_demo

        raise typer.Exit(run_demo(output or "tvpipe-demo", workers))
