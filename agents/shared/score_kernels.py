"""The shared network's scores, with no torch. `agents.shared.network` is its twin that learns.

A BLAS would be little faster on matrices this small, and its threads stall when the cores are
busy. Here each array has a row for each feature, so that the inner loops are long.
"""

from typing import NamedTuple

import numpy as np

from agents.shared.feature_kernels import WEIGHT, Features, Singles
from monoenv.jit import kernel
from monoenv.numeric import Indices, Ints

BLOCK = 4
"""A layer takes its inputs so many at a time. Rows of zeros pad its matrix to a multiple."""
_TILE = 1024  # so many items stay in the cache
_ZERO, _NO_FLOOR = np.float32(0), np.float32(-np.inf)


class Layers(NamedTuple):
    """The layers that embed a link, and then `input` and `option`, padded to one even width."""

    first_row: Indices  # of each layer's matrix: a row for each of its inputs
    rows: Singles
    bias: Singles  # (layer, width)
    score: Singles
    skip: Singles


class Pools(NamedTuple):
    """Input c has the options from `first_option[c]`, and the items from `first_item[c]`.

    Option o has the *services* from `first_service[o]`: each is a share of one of those items.
    """

    first_option: Indices
    first_item: Indices
    first_service: Indices
    served: Indices
    share: Singles
    items: Indices  # their count
    ones: Singles  # for each item
    owner: Indices  # the input of each option


@kernel
def _layer(layers: Layers, k: int, x: Singles, out: Singles, items: int, floor: np.float32) -> None:
    """Apply layer k to the first items of x, and raise what is below `floor` to it."""
    w = layers.rows[layers.first_row[k] : layers.first_row[k + 1]]
    for start in range(0, items, _TILE):
        end = min(start + _TILE, items)
        for j in range(0, layers.bias.shape[1], 2):
            one, two = out[j, start:end], out[j + 1, start:end]
            one[:], two[:] = layers.bias[k, j], layers.bias[k, j + 1]
            for i in range(0, len(w), BLOCK):
                a, b, c, d = w[i, j], w[i + 1, j], w[i + 2, j], w[i + 3, j]
                e, f, g, h = w[i, j + 1], w[i + 1, j + 1], w[i + 2, j + 1], w[i + 3, j + 1]
                ps, qs = x[i, start:end], x[i + 1, start:end]
                rs, ss = x[i + 2, start:end], x[i + 3, start:end]
                for n in range(len(one)):
                    p, q, r, s = ps[n], qs[n], rs[n], ss[n]
                    one[n] += (a * p + b * q) + (c * r + d * s)
                    two[n] += (e * p + f * q) + (g * r + h * s)
            for n in range(len(one)):
                one[n] = one[n] if one[n] > floor else floor
                two[n] = two[n] if two[n] > floor else floor


@kernel
def _transpose(features: Singles, out: Singles) -> None:
    for n in range(len(features)):
        for j in range(features.shape[1]):
            out[j, n] = features[n, j]


@kernel
def _pool(first: Indices, items: Indices, shares: Singles, x: Singles, out: Singles) -> None:
    """Sum the items of each group, times their shares. Group n has those from `first[n]`."""
    for j in range(0, len(out), 2):
        one, two = x[j], x[j + 1]
        for n in range(len(first) - 1):
            a = b = _ZERO
            for s in range(first[n], first[n + 1]):
                a += shares[s] * one[items[s]]
                b += shares[s] * two[items[s]]
            out[j, n], out[j + 1, n] = a, b


@kernel
def _score(weight: float, hidden: Singles, around: Singles, owner: Indices, out: Singles) -> None:
    for o in range(len(out)):
        value = hidden[o] + around[owner[o]]
        out[o] += weight * (value if value > 0 else _ZERO)


@kernel
def choose(
    layers: Layers,
    pools: Pools,
    seen: Features,
    work: Singles,
    scores: Singles,
    actions: Ints,
) -> None:
    """Score each option, up to a constant, and pick each input's best, the first on a tie.

    Args:
        work: Three arrays of (the inputs of any layer, the items or the options).
    """
    depth, width, first = len(layers.bias) - 2, layers.bias.shape[1], pools.first_option
    links, options, inputs = len(pools.items), scores.shape[1], actions.shape[1]
    for e in range(len(actions)):
        embedded, x, around, score = work[0], work[1], work[2], scores[e]
        _transpose(seen.links[e], embedded)
        weights = around[0, :links]
        for g in range(links):
            weights[g] = embedded[WEIGHT, g]
        for k in range(depth):
            _layer(layers, k, embedded, x, links, _ZERO)
            embedded, x = x, embedded
        for j in range(width):
            row = embedded[j]
            for g in range(links):
                row[g] *= weights[g]

        _pool(pools.first_item, pools.items, pools.ones, embedded, x[:width])
        _transpose(seen.inputs[e], x[width:])
        _layer(layers, depth, x, around, inputs, _NO_FLOOR)
        _pool(pools.first_service, pools.served, pools.share, embedded, x[:width])
        _transpose(seen.options[e], x[width:])
        hidden = embedded
        _layer(layers, depth + 1, x, hidden, options, _NO_FLOOR)

        score[:] = 0
        for j in range(width):
            _score(layers.score[j], hidden[j], around[j], pools.owner, score)
        for c in range(inputs):
            best = int(np.int64(first[c]))
            for o in range(best, np.int64(first[c + 1])):
                for j in range(len(layers.skip)):
                    score[o] += layers.skip[j] * x[width + j, o]
                best = o if score[o] > score[best] else best
            actions[e, c] = best - first[c]
