"""The shared network's weights, and their file: plain arrays in an `.npz`, with no pickle."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.shared.feature_kernels import Singles
from agents.shared.sight import LANES, LINKS, Widths
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.validation import check_format

FORMAT = 2
"""It also stands for the features: weights mean nothing beside others than they learnt from.

Format 1 has a network for the model's links, and format 2 one for a street's lanes as well.
"""
_OF_LANES = "lanes."
PRETRAINED = Path(__file__).with_name("pretrained.npz")

Weights = dict[str, Singles]
"""By name, as `agents.shared.network.SharedNetwork` has them."""


def parts_of(weights: Weights) -> tuple[Weights, Weights]:
    """Return the network for links, and that for lanes, which may be empty."""
    lanes = {k.removeprefix(_OF_LANES): a for k, a in weights.items() if k.startswith(_OF_LANES)}
    return {k: a for k, a in weights.items() if not k.startswith(_OF_LANES)}, lanes


def joined(links: Weights, lanes: Weights) -> Weights:
    return links | {_OF_LANES + name: array for name, array in lanes.items()}


def layer_sizes(layers: Sequence[int], seen: Widths) -> dict[str, tuple[int, int]]:
    """Return the outputs and the inputs of each linear layer."""
    widths, width = [seen.items, *layers], layers[-1]
    return {f"link{k}": (widths[k + 1], widths[k]) for k in range(len(layers))} | {
        "option": (width, width + seen.options),
        "input": (width, width + seen.inputs),
        "score": (1, width),
        "skip": (1, seen.options),
        "critic": (width, width + seen.inputs),
        "value": (1, width),
    }


def layers_of(weights: Weights) -> list[int]:
    """Return the widths of the layers that embed a link."""
    widths: list[int] = []
    while (bias := weights.get(f"link{len(widths)}.bias")) is not None:
        widths.append(bias.size)
    return widths


def write_weights(path: Path, weights: Weights) -> None:
    stream = io.BytesIO()
    arrays: dict[str, Any] = {"format": np.array(FORMAT if parts_of(weights)[1] else 1)} | weights
    np.savez(stream, **arrays)
    write_atomically(path, stream.getvalue())


def _check(weights: Weights, version: int) -> None:
    shapes: dict[str, tuple[int, ...]] = {}
    parts = zip(parts_of(weights), ("", _OF_LANES), (LINKS, LANES)[:version], strict=False)
    for part, prefix, seen in parts:
        for name, size in layer_sizes(layers_of(part) or [1], seen).items():
            shapes |= {f"{prefix}{name}.weight": size, f"{prefix}{name}.bias": size[:1]}
    for name, shape in shapes.items():
        if name not in weights or weights[name].shape != shape:
            raise InputError(f"it needs an array {name!r} of shape {shape}")
        if weights[name].dtype != np.float32 or not np.isfinite(weights[name]).all():
            raise InputError(f"the array {name!r} must hold finite float32 numbers")
    if unknowns := weights.keys() - shapes.keys():
        raise InputError(f"the array {min(unknowns)!r} is no part of the shared network")


def read_weights(path: Path) -> Weights:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            weights = dict(archive)
        version = weights.pop("format", np.array(None)).item()
    except Exception as error:  # a damaged file fails in the system, zipfile or numpy
        cause = getattr(error, "strerror", None) or "it is damaged, or no .npz of plain arrays"
        raise InputError(f"cannot read the weights in {path}: {cause}") from error
    try:
        check_format({"format": version}, FORMAT, "a file of the shared network's weights")
        _check(weights, version)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return weights
