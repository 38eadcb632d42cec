"""The options that commands share.

Values stay text here, and are checked with the recipe, so that one message lists every fault.
"""

from typing import Annotated, Any

import typer

_MODEL, _SOLVER, _TILES, _FILES, _WHERE = "Model", "Solver", "Tiles", "Input and output", "Where"


def _value(panel: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False
    )


def _flag(panel: str, name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel=panel)


Text = str | None

Inputs = Annotated[
    list[str] | None,
    typer.Argument(metavar="INPUT...", help="Files, folders, globs or URLs.", show_default=False),
]
Folder = Annotated[str, typer.Argument(metavar="OUT", help="An output folder.", show_default=False)]

Noise = Annotated[
    Text, _value(_MODEL, "NAME", "auto (default), gaussian, poisson, laplace or impulse.")
]
Lam = Annotated[
    Text,
    _value(
        _MODEL, "NUMBER", "λ: a larger one keeps more detail. One, or one a channel with commas."
    ),
]
Sigma = Annotated[
    Text, _value(_MODEL, "NUMBER", "The noise's standard deviation, in the image's own units.")
]
Strength = Annotated[
    Text, _value(_MODEL, "NUMBER", "Scales the tuned smoothing: 2 is more, 0.5 less. Default: 1.")
]
Tune = Annotated[Text, _value(_MODEL, "NAME", "How λ is chosen: sure (default) or discrepancy.")]
TuneOver = Annotated[
    Text, _value(_MODEL, "NAME", "image (default), or collection: one noise model and λ for all.")
]
Tv = Annotated[
    Text, _value(_MODEL, "NAME", "auto (default), isotropic, anisotropic, directional or tgv.")
]
Stiffness = Annotated[
    Text, _value(_MODEL, "NUMBER", "TGV's cost of a change of slope. Default: 0.5 or 2, by SURE.")
]
Color = Annotated[Text, _value(_MODEL, "NAME", "auto (default), coupled, opponent or separate.")]
Weights = Annotated[
    Text, _value(_MODEL, "PATH", "A map that multiplies λ: a file, or a folder matched by name.")
]
Anscombe = Annotated[
    bool, _flag(_MODEL, "--anscombe", "Treat Poisson noise through Anscombe's transform.")
]
Volume = Annotated[bool, _flag(_MODEL, "--volume", "Solve in 3-D, with the file's voxel spacing.")]
DataRange = Annotated[
    Text, _value(_MODEL, "NUMBER", "Divides the intensities. Default: 2^bits − 1, or 1 for floats.")
]
Mask = Annotated[
    Text,
    _value(
        _MODEL, "PATH", "Non-zero where data is lost: a file, a folder matched by name, or nodata."
    ),
]
Enclosed = Annotated[
    bool,
    _flag(_MODEL, "--enclosed", "Fill only enclosed voids, and leave what reaches the border."),
]

Corruption = Annotated[
    Text,
    _value(
        _MODEL,
        "NAME",
        "gaussian (default), laplace, poisson, salt-and-pepper, random-valued or mask.",
    ),
]
Density = Annotated[
    Text, _value(_MODEL, "FRACTION", "How many pixels an impulse or the mask hits.")
]
Hole = Annotated[Text, _value(_MODEL, "PIXELS", "The side of the mask's square holes. Default: 1.")]
Seed = Annotated[Text, _value(_MODEL, "N", "The same seed gives the same noise. Default: 0.")]

Solver = Annotated[
    Text,
    _value(
        _SOLVER,
        "NAME",
        "primal-dual (default), split-bregman, chambolle, sbgs, sbls or gradient-descent.",
    ),
]
Method = Annotated[Text, _value(_SOLVER, "NAME", "tv (default) or h1.")]
Tol = Annotated[
    Text,
    _value(
        _SOLVER,
        "NUMBER",
        "The error bound times λ (default 0.04); for other models than gaussian, a relative gap.",
    ),
]
MaxIter = Annotated[Text, _value(_SOLVER, "N", "The most iterations on any tile.")]

Tile = Annotated[
    Text, _value(_TILES, "PIXELS", "A tile's side. Default: from the file's layout and the memory.")
]
Halo = Annotated[
    Text, _value(_TILES, "PIXELS", "A fixed overlap. Default: from λ, grown where a seam shows.")
]

Output = Annotated[
    Text, _value(_FILES, "OUT", "The folder for results and the manifest.", "--output", "-o")
]
PreviewFolder = Annotated[
    Text, _value(_FILES, "DIR", "The folder for preview.html.", "--output", "-o")
]
Axes = Annotated[
    Text, _value(_FILES, "LETTERS", "The file's axes, such as zyx or yxc, in place of the guess.")
]
Nodata = Annotated[
    Text, _value(_FILES, "VALUE", "The value of missing pixels, where the file does not name one.")
]
Format = Annotated[
    Text,
    _value(
        _FILES,
        "NAME",
        "ome-zarr (default), ome-zarr-0.4, ome-tiff, geotiff, tiff (for ImageJ), png, jpeg, "
        "nifti, mrc, or same as each input.",
    ),
]
Stack = Annotated[Text, _value(_FILES, "AXIS", "z or t: a folder's numbered files are one image.")]
Spacing = Annotated[
    Text, _value(_FILES, "Z,Y,X", "The voxel size where files have none, such as 2,0.5,0.5um.")
]
Dataset = Annotated[
    Text, _value(_FILES, "PATH", "Which image of an HDF5 file, such as /exchange/data.")
]
Region = Annotated[
    Text, _value(_FILES, "RANGES", "Only this part, such as y=100:200,x=50:300. Also z and t.")
]
Quality = Annotated[Text, _value(_FILES, "N", "Of JPEG results, from 1 to 100. Default: 95.")]
Dtype = Annotated[
    Text, _value(_FILES, "NAME", "same (default), or float32: neither rounded nor clipped.")
]
Reference = Annotated[
    Text,
    _value(
        _FILES,
        "PATH",
        "Clean images, for RMSE, PSNR and SSIM: a file, or a folder matched by name.",
    ),
]
Residual = Annotated[bool, _flag(_FILES, "--residual", "Also write the input minus the result.")]
Overwrite = Annotated[
    bool, _flag(_FILES, "--overwrite", "Do finished images again, even with other settings.")
]
DryRun = Annotated[
    bool,
    _flag(_FILES, "--dry-run", "Print images, tiles, memory and output size, and write nothing."),
]

Workers = Annotated[
    Text, _value(_WHERE, "N", "Local workers (default: one a core), or the most queue jobs.")
]
Scheduler = Annotated[
    Text, _value(_WHERE, "ADDRESS", "Join a Dask scheduler, such as tcp://head:8786.")
]
Config = Annotated[
    Text, _value(_WHERE, "FILE", "Site settings. Default: $TVPIPE_CONFIG, or ./config.yaml.")
]
