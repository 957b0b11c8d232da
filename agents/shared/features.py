"""What the shared network sees. Every feature is a ratio, so it means the same in any city.

A link's *load* is its queue, what could reach it in one step, and its mean flow at the demand
bound. Its features are mostly shares of that load, and it counts by its share of its junction's.
So splitting a queue in two, or changing the unit of vehicles, changes little.
"""

from typing import NamedTuple

import numpy as np

from agents.shared.layout import Layout, Singles
from monoenv.envs.env import Observation
from monoenv.numeric import Floats

LINK_FEATURES, OPTION_FEATURES, INPUT_FEATURES = 16, 3, 9
WEIGHT = 0
"""The feature of a link that is its share of its junction's load."""
HELD, LEAVING = 0, 1
"""The features of an option that say if it is running, and what share of the load it would move."""


class Features(NamedTuple):
    """Arrays of (feature, gated link or option or input, episode).

    Attributes:
        locked: (input, episode): whether its timing rules leave it no choice.
        late: (input, episode): whether a red clock of it is past its limit.
    """

    links: Singles
    options: Singles
    inputs: Singles
    locked: np.ndarray
    late: np.ndarray


def _links(layout: Layout, x: Singles, green: Singles, red: Singles) -> tuple[Singles, Singles]:
    """Return the features of the gated links, and the load of each input."""
    most, gated = layout.max_outflow, layout.gated
    ready, passing = np.minimum(x, most), layout.passing + green
    could_come, coming = layout.upstream @ ready, layout.upstream @ (ready * passing)
    load = x + could_come + layout.mean_flow
    later = layout.upstream @ (np.minimum(coming, most) * passing)
    length, full = x / (x + most), np.minimum(x / layout.capacity, 1.5)
    crowded = np.square(np.square(full))
    total = np.maximum(layout.of_input @ load[gated], np.float32(1e-30))
    columns = (
        x / load,
        ready / load,
        could_come / load,
        coming / load,
        later / (later + load),
        layout.mean_flow / most,
        length,
        full,
        np.minimum((x + could_come) / layout.capacity, 2),
        layout.downstream @ length,
        layout.downstream @ (1 - passing),
        np.minimum(layout.feeds @ crowded, 2),
        green,
        layout.flowing,
    )
    links = np.empty((LINK_FEATURES, *red.shape), np.float32)
    links[WEIGHT], links[1] = load[gated] / total[layout.gate], red
    for row, column in zip(links[2:], columns, strict=True):
        row[:] = column[gated]
    return links, total


def features(layout: Layout, observations: Observation, states: Floats) -> Features:
    """Describe a batch of episodes. The timers and red clocks come from the observations."""
    x, seen, episodes = np.ascontiguousarray(states.T, np.float32), observations.T, len(states)
    options = np.zeros((OPTION_FEATURES, len(layout.input_of), episodes), np.float32)
    options[HELD, layout.timed_options] = seen[layout.held_columns]
    red = np.zeros((len(layout.gated), episodes), np.float32)
    red[layout.red_links] = seen[layout.red_columns]
    green = layout.green_in @ options[HELD]
    links, load = _links(layout, x, green, red)

    able = np.minimum(x, np.where(green > 0, layout.max_outflow, layout.first_outflow))
    leaving = np.minimum(able[layout.gated][layout.pair_link], layout.pair_outflow)
    options[LEAVING] = layout.of_pair @ leaving / load[layout.input_of]
    urgency = np.square(np.square(red))
    options[2] = np.minimum(layout.serves @ urgency, 3)

    inputs = np.empty((INPUT_FEATURES, len(layout.sizes), episodes), np.float32)
    inputs[0] = np.add.reduceat(options[HELD], layout.first[:-1])
    inputs[1] = np.minimum(layout.of_input @ urgency, 3)
    inputs[2] = np.log1p(load / layout.gated_flow) / 2
    inputs[3] = np.log1p(layout.near @ x / layout.near_flow) / 2
    inputs[4:] = layout.rules.T[:, :, None]
    locked = np.zeros(inputs.shape[1:], np.bool_)
    locked[layout.timed] = seen[layout.dwell_columns] > 0
    return Features(links, options, inputs, locked, layout.of_input @ (red > 1) > 0)
