"""Where each link of a network is drawn: along its own path, or along one made up for it."""

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from monoenv.numeric import Floats, Ints, ints
from monoenv.systems.traffic.network import TrafficNetwork

_PIVOTS = 60
_MAX_RELAXED_NODES = 400  # relaxing costs the square of this
_SETBACK = 0.12  # the share of a link that is left free at each end, for the junction


def _graph(pairs: Ints, size: int) -> csr_array:
    return coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size)).tocsr()


def _link_nodes(network: TrafficNetwork) -> Ints:
    """Return the nodes at which each link starts and ends. Movements and lights join them."""
    index, n = network.index, len(network.links)
    joins = [(2 * index[m.source] + 1, 2 * index[m.target]) for m in network.movements]
    joins += [(2 * link + 1, 2 * n + junction) for link, (junction, _) in network.signals.items()]
    pairs = ints(end for pair in joins for end in pair).reshape(-1, 2)
    _, labels = connected_components(_graph(pairs, 2 * n + len(network.junctions)), directed=False)
    return np.unique(labels[: 2 * n], return_inverse=True)[1].astype(np.int64).reshape(n, 2)


def _hops(graph: csr_array, sources: Ints) -> Floats:
    """Return the distances from `sources`. Parts that no road joins are set a little apart."""
    hops: Floats = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    return np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 1, hops)


def _embedded(graph: csr_array) -> Floats:
    """Place the nodes by pivot multidimensional scaling (Brandes and Pich)."""
    size, rng = graph.shape[0], np.random.default_rng(0)
    squares = _hops(graph, rng.permutation(size)[:_PIVOTS]).T ** 2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    vectors, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points = np.zeros((size, 2))
    points[:, : min(size, 2)] = (vectors * np.sqrt(weights))[:, :2]
    starts, ends = graph.nonzero()
    points /= np.linalg.norm(points[starts] - points[ends], axis=1).mean() or 1
    return points + rng.normal(0, 0.03, points.shape)  # parts twins, which scaling leaves as one


def _relaxed(graph: csr_array, points: Floats, free: Ints, unit: float) -> Floats:
    """Move the `free` nodes until distances in the plane match those along the roads."""
    wanted = unit * _hops(graph, free)
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    z = points @ np.array([1, 1j])
    for _ in range(150):
        apart = z[free, None] - z
        pulled = z + wanted * apart / np.maximum(np.abs(apart), 1e-12 * unit)
        z[free] += 0.8 * ((weights * pulled).sum(1) / weights.sum(1) - z[free])
    return np.column_stack([z.real, z.imag])


def _squared_up(points: Floats, nodes: Ints) -> Floats:
    """Turn a layout so that it lies wide, with most links level or upright."""
    z = (points - points.mean(0)) @ np.array([1, 1j])
    z *= np.exp(-0.25j * np.angle(((z[nodes[:, 1]] - z[nodes[:, 0]]) ** 4).sum()))
    z *= 1j if np.ptp(z.imag) > np.ptp(z.real) else 1
    z *= -1 if (z[nodes[:, 1]] - z[nodes[:, 0]]).real.sum() < 0 else 1
    return np.column_stack([z.real, z.imag])


def _node_positions(nodes: Ints, given: dict[int, Floats]) -> tuple[Floats, float]:
    """Return a point for each node, in keeping with the `given` paths, and a link's length."""
    size = int(nodes.max()) + 1
    graph = _graph(nodes, size)
    points, unit, free = _embedded(graph), 1.0, np.arange(size)
    if given:
        tips = np.array([path[[0, -1]] for path in given.values()])
        unit = float(
            np.median([np.linalg.norm(np.diff(p, axis=0), axis=1).sum() for p in given.values()])
        )
        known, targets = nodes[list(given)].ravel(), tips.reshape(-1, 2)
        points = unit * (points - points[known].mean(0))
        turn, _ = orthogonal_procrustes(points[known], targets - targets.mean(0))
        points = points @ turn + targets.mean(0)
        points[known] = 0
        np.add.at(points, known, targets / np.bincount(known)[known, None])
        free = np.setdiff1d(free, known)
    if size > 1 and 0 < len(free) * size <= _MAX_RELAXED_NODES**2:
        points = _relaxed(graph, points, free, unit)
    return points if given else _squared_up(points, nodes), unit


def link_paths(network: TrafficNetwork) -> list[Floats]:
    """Return the points of each link, from its start to its end.

    A link that has a path keeps it. The rest are laid out from how the links join, the same way
    each time.
    """
    paths = {
        i: np.array(link.path) for i, link in enumerate(network.links) if len(set(link.path)) > 1
    }
    if len(paths) < len(network.links):
        nodes = _link_nodes(network)
        points, unit = _node_positions(nodes, paths)
        for i, (start, end) in enumerate(points[nodes]):
            if i in paths:
                continue
            if np.linalg.norm(end - start) > 1e-6 * unit:
                paths[i] = start + np.outer([_SETBACK, 1 - _SETBACK], end - start)
            else:  # it comes back to where it began
                angles = np.linspace(0.5, 2 * np.pi - 0.5, 12)
                loop = 0.25 * unit * (1 - np.exp(1j * angles)) * np.exp(2.4j * i)
                paths[i] = start + np.column_stack([loop.real, loop.imag])
    return [paths[i] for i in range(len(network.links))]
