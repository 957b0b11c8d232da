"""One episode in SUMO: lights go in, and what the detectors count comes out."""

import heapq
import math
from collections.abc import Mapping, Sequence
from itertools import count, repeat
from operator import add
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from monoenv.jit import packed
from monoenv.live import kernels
from monoenv.live.city import ACTUATED, OWN_ADDITIONAL, SumoCity
from monoenv.live.dropped import STANDING, Dropped, teleports
from monoenv.live.lights import Lights, online_programs
from monoenv.live.session import Session
from monoenv.live.vehicles import vehicles_of
from monoenv.numeric import Floats

Programs = Literal["agent", "own", "actuated"]

_OFF_ROAD = -2  # in place of a lane
_FINISHED = "device.tripinfo.vehicleTripStatistics.", "device.tripinfo.bikeTripStatistics."
# A configuration that is read for its outputs must not make SUMO wait for others, or race.
_OVERRULED = {"num-clients": "1", "threads": "1", "device.rerouting.threads": "0"}


class Totals(NamedTuple):
    """SUMO's own figures, from the start of the episode unless they are of this moment."""

    time_loss: float  # seconds a vehicle, with the wait to enter
    waiting: int  # vehicles that stand now, or wait to enter
    teleports: int  # out of jams
    arrived: int  # at the end of their trip
    held_out: int  # vehicles that wait to enter now
    dropped: int  # vehicles that SUMO discarded or removed before the end of their trip
    collisions: int
    emergency_braking: int
    time_loss_with_dropped: float  # as if each of those had waited since it was due to depart


def _started(
    city: SumoCity,
    seed: int,
    factor: float,
    programs: Programs,
    record: Path | None,
    gui: bool,
    traci: bool,
) -> Session:
    """SUMO reads all its inputs at once, so they are gone before its first step."""
    with TemporaryDirectory(prefix="monoenv-", ignore_cleanup_errors=True) as folder:
        files, staged = dict(city.files), dict(city.staged)
        if programs == "own" and OWN_ADDITIONAL in files:
            staged["additional-files"] = OWN_ADDITIONAL
        staged["additional-files"] += f",{ACTUATED}" * (programs == "actuated")
        if programs == "agent":
            files["online.xml"] = online_programs(city.rules).encode()
            staged["additional-files"] += ",online.xml"
        if record is not None:
            event = f'<timedEvent type="SaveTLSSwitchStates" dest={quoteattr(str(record))}/>'
            files["record.xml"] = f"<additional>{event}</additional>".encode()
            staged["additional-files"] += ",record.xml"
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        options = {"start": "true", "quit-on-end": "true"} if gui else {}
        options |= {"device.tripinfo.probability": "1", **city.options}
        options |= _OVERRULED
        for key, names in staged.items():
            options[key] = ",".join(str(Path(folder, name)) for name in names.split(","))
        options |= {"begin": str(city.begin), "end": str(city.end), "seed": str(seed)}
        options |= {"scale": str(float(options["scale"]) * factor), "route-steps": "0"}
        options["keep-after-arrival"] = str(2 * city.step)
        return Session(options, gui=gui, traci=traci)


class Episode:
    """A running SUMO.

    Attributes:
        now: SUMO's second.
        state: What the detectors counted last.
        flow: What left each link in the last step, of those that were counted before it.
    """

    def __init__(
        self,
        city: SumoCity,
        seed: int,
        factor: float = 1.0,
        programs: Programs = "agent",
        record: Path | None = None,
        gui: bool = False,
        traci: bool = False,
    ) -> None:
        self._city, self.now = city, city.begin
        self._lights = [Lights(rules) for rules in city.rules] if programs == "agent" else []
        self._due: list[tuple[float, int, str, str]] = []
        self._order, self._coverage = count(), packed(city.detectors.coverage)
        self.state, self.flow, self._full = np.zeros((3, len(city.scenario.initial_state)))
        self._lanes = city.detectors.lanes | {"": _OFF_ROAD}
        self._names: Sequence[str] = []
        self._vehicles: Floats = np.zeros((0, 4))
        self.session = _started(city, seed, factor, programs, record, gui, traci)
        with self.session.watched():
            self._traffic = vehicles_of(self.session.sumo)
            self._dropped = Dropped(self.session.sumo, self.now, city.thinned)
            self._look()

    def step(self, control: Sequence[float]) -> None:
        sumo, due, now = self.session.sumo, self._due, self.now
        end = min(round(now + self._city.step, 3), self._city.end)
        for lights, rules, value in zip(self._lights, self._city.rules, control, strict=False):
            for time, state in lights.follow(int(value), now):
                heapq.heappush(due, (time, next(self._order), rules.junction.id, state))
        with self.session.watched():
            while due and due[0][0] < end:
                time, _, junction, state = heapq.heappop(due)
                self._run_until(time)
                sumo.trafficlight.setRedYellowGreenState(junction, state)
            self._run_until(end)
            self._look()

    def _run_until(self, time: float) -> None:
        while self.now < time:
            self.now = min(round(self.now + self._dropped.stride, 3), time)
            self._traffic.run_until(self.now)
            self._dropped.look(self.now)

    def _look(self) -> None:
        names, roads, positions, speeds, losses, waits = self._traffic.read(self.now)
        lanes = list(map(self._lanes.get, roads, repeat(-1)))
        lane_of = dict(zip(names, lanes, strict=True)).get
        now = np.array(list(map(lane_of, self._names, repeat(-1))), np.int64)
        kernels.departures(self._coverage, self._vehicles, self._full, now, self.flow)
        self._names = names
        lost = list(map(add, losses, waits))
        self._vehicles = np.array([lanes, positions, speeds, lost], np.float64).T.copy()
        kernels.count(self._coverage, self._vehicles, self._full, self.state)
        self.totals = self._totals(math.fsum(lost))

    def _totals(self, lost: float) -> Totals:
        """`lost` is the seconds of the vehicles that are under way."""
        sumo, running = self.session.sumo, self._vehicles

        def figure(name: str) -> float:
            return float(sumo.simulation.getParameter("", name))

        held_out = sumo.simulation.getPendingVehicles()
        arrived = 0.0
        for kind in _FINISHED:
            if trips := figure(f"{kind}count"):
                arrived += trips
                lost += trips * (figure(f"{kind}timeLoss") + figure(f"{kind}departDelay"))
        lost += sum(map(sumo.vehicle.getDepartDelay, held_out))
        standing = (running[:, kernels.SPEED] < STANDING) & (running[:, kernels.LANE] != _OFF_ROAD)
        dropped, removed = self._dropped.due, self._dropped.removed
        vehicles = arrived + len(running) + len(held_out)
        charge = self.now * len(dropped) - sum(dropped.values()) - sum(removed.values())
        return Totals(
            lost / max(vehicles, 1),
            int(standing.sum()) + len(held_out),
            teleports(sumo),
            int(arrived) - len(removed),
            len(held_out),
            len(dropped),
            int(figure("stats.safety.collisions")),
            int(figure("stats.safety.emergencyBraking")),
            (lost + charge) / max(vehicles + len(dropped) - len(removed), 1),
        )

    def longest_stand(self) -> float:
        """Return the most seconds for which a vehicle has now stood without a break."""
        with self.session.watched():
            return float(max(map(self.session.sumo.vehicle.getWaitingTime, self._names), default=0))

    def time_losses(self, entrances: Mapping[str, int]) -> list[tuple[str, int, float]]:
        """Return each vehicle with its lane's number, or its entrance's, and its seconds lost."""
        rows, sumo = self._vehicles[:, [kernels.LANE, -1]].tolist(), self.session.sumo
        losses = [(k, max(int(v[0]), -1), v[1]) for k, v in zip(self._names, rows, strict=True)]
        with self.session.watched():
            for name in sumo.simulation.getPendingVehicles():
                lane = entrances.get(sumo.vehicle.getRoute(name)[0], -1)
                losses.append((name, lane, sumo.vehicle.getDepartDelay(name)))
        return losses
