"""The data terms, one for each kind of noise. Each class owns all that depends on it.

The command line's help imports this, so NumPy is imported only inside the methods that need it.
"""

from dataclasses import asdict
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from tvpipe.data_terms.gaussian import GAUSSIAN, PINNED, Gaussian, WithHoles
from tvpipe.data_terms.laplace import SPARSE_PROBE_DENSITY, Laplace
from tvpipe.data_terms.poisson import Anscombe, Poisson
from tvpipe.data_terms.speckle import Speckle
from tvpipe.data_terms.term import DataTerm, LamRange

NOISE_MODELS: dict[str, DataTerm] = {term.name: term() for term in (Gaussian, Poisson, Laplace)}
"""`--noise` takes these names. Without it, a solver takes the first that it can solve."""

DATA_TERMS: dict[str, DataTerm] = NOISE_MODELS | {term.name: term() for term in (Anscombe, Speckle)}


def _restored(stored: dict[str, Any]) -> DataTerm:
    if stored["name"] not in DATA_TERMS:
        raise ValueError(f"there is no data term named {stored['name']!r}")
    return TypeAdapter(type(DATA_TERMS[stored["name"]])).validate_python(stored)


StoredDataTerm = Annotated[
    DataTerm,
    PlainValidator(_restored),
    PlainSerializer(lambda term: {"name": term.name, **asdict(term)}),
]
