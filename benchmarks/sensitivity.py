"""Move each fitted constant by ±30%, and print the scores that follow it.

A constant is fitted if its docstring says "Fitted on". Arguments select rows by part of their name.
"""

import ast
import sys
from functools import partial
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from pkgutil import walk_packages
from unittest.mock import patch

import impulses
import noise_set

SCORES = {
    "tvpipe.noise.impulses": impulses.impulse_scores,
    "tvpipe.noise.drawings": impulses.drawing_scores,
    "tvpipe.noise.fitting": noise_set.scores,
    "tvpipe.tuning": partial(noise_set.scores, only_noise_varies=False),
}
FACTORS = (0.7, 1.3)


def fitted_constants(name):
    """Yield the module and name of each one, in a module or a package."""
    root = import_module(name)
    inner = walk_packages(getattr(root, "__path__", []), f"{name}.")
    for module in root, *(import_module(each.name) for each in inner):
        for pair in pairwise(ast.parse(Path(module.__file__).read_text("utf-8")).body):
            match pair:
                case (
                    ast.Assign([ast.Name(constant)]) | ast.AnnAssign(ast.Name(constant)),
                    ast.Expr(ast.Constant(str(text))),
                ) if "Fitted on" in " ".join(text.split()):
                    if isinstance(getattr(module, constant), int | float):
                        yield module, constant


def report(name, score):
    usual = score()
    for module, constant in fitted_constants(name):
        value = getattr(module, constant)
        for factor in FACTORS:
            moved = round(factor * value) if isinstance(value, int) else factor * value
            with patch.object(module, constant, moved):
                scores = score()
            changes = [
                f"\n    {key}: {usual[key]:.4f} → {new:.4f}"
                for key, new in scores.items()
                if key in usual and new != usual[key]
            ]
            heading = f"{module.__name__}.{constant}, {value:g} → {moved:g}:"
            print(heading + ("".join(changes) or " nothing moved"), flush=True)


if __name__ == "__main__":
    for name, score in SCORES.items():
        if any(part in name for part in sys.argv[1:] or [""]):
            report(name, score)
