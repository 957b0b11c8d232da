"""Where the vehicles lose their time. Only SUMO knows it, so it is for rewards, not for states."""

from collections import defaultdict

from monoenv.envs.sumo.episode import Episode
from monoenv.numeric import Floats, floats
from monoenv.sensing.detectors import Detectors


class Losses:
    """Charges each vehicle's lost time to the links of the last lane on which it was detected.

    A vehicle that waits to enter, or was dropped, counts as on its first road.
    """

    def __init__(self, episode: Episode, detectors: Detectors) -> None:
        self._episode, self._shares = episode, detectors.shares
        self._known: dict[str, tuple[int, float]] = {}

    def since(self) -> Floats:
        """Return the seconds that were lost on each link since the last call."""
        known, self._known, by_lane = self._known, {}, defaultdict[int, float](float)
        for name, lane, lost in self._episode.time_losses():
            last, before = known.get(name, (-1, 0.0))
            self._known[name] = (own := lane if lane >= 0 else last), lost
            by_lane[own] += max(lost - before, 0.0)
        by_lane.pop(-1, None)
        return self._shares[:, list(by_lane)] @ floats(by_lane.values())
