"""Where the vehicles lose their time. Only SUMO knows it, so it is for rewards, not for states."""

import numpy as np

from monoenv.envs.sumo.episode import Episode
from monoenv.numeric import Floats
from monoenv.sensing.detectors import Detectors


class Losses:
    """Charges each vehicle's lost time to the links of its lane, or of the nearest that has some.

    So a side street that passes no signal counts too, since its gaps may depend on one. A vehicle
    that waits to enter, or was dropped, counts as on its first road, and one that is on no lane as
    on its last.
    """

    def __init__(self, episode: Episode, detectors: Detectors) -> None:
        self._episode, self._shares = episode, detectors.shares
        self._known: dict[str, tuple[int, float]] = {}

    def since(self) -> Floats:
        """Return the seconds that were lost on each link since the last call."""
        known, self._known, by_lane = self._known, {}, [0.0] * (self._shares.shape[1] + 1)
        for name, lane, lost in self._episode.time_losses():
            last, before = known.get(name, (-1, 0.0))
            self._known[name] = (own := lane if lane >= 0 else last), lost
            by_lane[own] += max(lost - before, 0.0)
        return np.asarray(self._shares @ np.array(by_lane[:-1]))  # the last is for no lane
