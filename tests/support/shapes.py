"""The shape of all that tvpipe stores, with no class or module in it. Run this to write it down."""

import json
from pathlib import Path

from pydantic import TypeAdapter

import tvpipe
from tvpipe.batch.building.image_stages import Start
from tvpipe.data_terms import DATA_TERMS
from tvpipe.image import own_attributes
from tvpipe.image.own_attributes import Attributes
from tvpipe.noise.measurement import MeasuredNoise
from tvpipe.outputs.folder import JOB_STATE
from tvpipe.outputs.records import manifest
from tvpipe.outputs.records.claims import Claim
from tvpipe.outputs.records.history import History
from tvpipe.outputs.records.swap import Swap
from tvpipe.outputs.results.tally import Tally
from tvpipe.settings.options import options_of
from tvpipe.steps.recipe import Recipe
from tvpipe.steps.registry import STEPS
from tvpipe.tiles.notes import TileNote
from tvpipe.tuning.collection import SharedChoice

FOLDER = Path(__file__).resolve().parents[1] / "stored/shapes"
JOB_STATE_TYPES = {
    "job": History,
    "claim": Claim,
    "tally": Tally,
    "start": Start,
    "noise": MeasuredNoise,
    "collection": SharedChoice,
    "tile": TileNote,
    **{f"data_term {name}": type(term) for name, term in DATA_TERMS.items()},
}


def leaves(kind, path):
    """Yield the path and type of each value in the JSON of a type."""
    schema = TypeAdapter(kind).json_schema()

    def walk(node, path, inside):
        if "$ref" in node:
            if (name := node["$ref"].rpartition("/")[2]) not in inside:
                yield from walk(schema["$defs"][name], path, {*inside, name})
            return
        parts = [(path, each) for each in node.get("anyOf", node.get("oneOf", ()))]
        parts += [(f"{path}.{key}", each) for key, each in node.get("properties", {}).items()]
        parts += [(f"{path}[{i}]", each) for i, each in enumerate(node.get("prefixItems", ()))]
        for key in "items", "additionalProperties":
            if isinstance(node.get(key), dict):
                parts.append((f"{path}[*]", node[key]))
        for below, each in parts:
            yield from walk(each, below, inside)
        if not parts:
            yield f"{path}: {node.get('const', node.get('type', 'any'))}"

    return walk(schema, path, set())


def shapes():
    defaults = (
        f"default of {name} {key}: {settings.model_fields[key].default}"
        for name, settings in {"job": Recipe, **STEPS}.items()
        for key in options_of(settings)
    )
    state = [line for name, kind in JOB_STATE_TYPES.items() for line in leaves(kind, name)]
    columns = [f"column {number:02}: {name}" for number, name in enumerate(manifest.FIELDS)]
    keys = {"swap": Swap.__annotations__, "record.state": manifest.RecordState.__annotations__}
    state += [f"{name}.{key}" for name, each in keys.items() for key in each]
    formats = {
        "manifest": (manifest.SCHEMA, columns),
        "job state": (JOB_STATE, [*defaults, *state]),
        "attributes": (own_attributes.FORMAT, leaves(Attributes, "tvpipe")),
    }
    return {
        name: {"version": n, "shape": sorted(set(lines))} for name, (n, lines) in formats.items()
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{tvpipe.__version__}.json").write_text(json.dumps(shapes(), indent=1) + "\n")
