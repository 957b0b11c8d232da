"""A batch of episodes in SUMO."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from monoenv.envs.kernels import DELAY, THROUGHPUT
from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.episode import Episode, Totals
from monoenv.envs.sumo.launch import Programs
from monoenv.envs.sumo.live import LiveBatch
from monoenv.envs.sumo.losses import Losses
from monoenv.errors import InputError, unknown
from monoenv.numeric import Floats, ints
from monoenv.sensing.sensor import Readings
from monoenv.sumo.run.outputs import Claim

_SEEDS = 2**31
_MEANINGS = {
    "delay": "The counted vehicles that did not leave their link, with those that wait to enter "
    "and those dropped so far",
    "throughput": "The vehicles that ended their trip",
    "time_loss": "The mean seconds that a vehicle has lost so far, with its wait to enter",
    "waiting": "The vehicles that stand on a road now, or wait to enter",
    "teleports": "How often SUMO has so far taken a vehicle out of a jam",
    "dropped": "The vehicles that SUMO has so far discarded or removed before their trip's end",
    "time_loss_with_dropped": "`time_loss` as if each of those had waited since it was due",
    "collisions": "The collisions so far",
    "emergency_braking": "How often a vehicle has so far had to brake as hard as it can",
    "excess": "For each link, the vehicles above the model's bound for the step",
}
_BROKEN = {"broken_rules": "How many of the city's own rules have been broken so far"}
_FAILED = {"failed_detectors": "How many of its `detectors` have been stuck or silent so far"}
_TOTALS = [name for name in _MEANINGS if name in Totals._fields]
_SHIELD_MEANINGS = {
    "certified": "Always false, since no proof covers SUMO",
    "inside": "Whether the measured state lies in the model's set",
}


class LiveSimulator(LiveBatch):
    """Each episode has a SUMO of its own, from a reset until the next, or `close`.

    Attributes:
        seeds: SUMO's seed for each of the next episodes. Where there is none, one is drawn.
        record: If set, the file that has each switch of the first episode's lights, after `close`.
        passages: Likewise, if `record` is set too, that of each vehicle at a stop line.
        lost: After `count_losses`, the vehicle-steps that each link lost in the last step.
    """

    meanings, shield_meanings = _MEANINGS, _SHIELD_MEANINGS
    _copied = False  # from one with episodes under way, and not yet reset
    _claims: tuple[Claim, ...] = ()  # they outlast a reset, so that the outputs keep their names

    def __init__(
        self,
        size: int,
        city: SumoCity,
        *,
        programs: Programs = "agent",
        gui: bool = False,
        traci: bool = False,
        **keywords: Any,
    ) -> None:
        if programs not in get_args(Programs):
            raise unknown("programs", programs, get_args(Programs))
        super().__init__(size, city, **keywords)
        self.programs, self._gui, self._traci = programs, gui, traci
        self.last_step = city.steps
        self.episodes: list[Episode] = []
        self.seeds: Sequence[int | None] = ()
        self.record: Path | None = None
        self.passages: Path | None = None
        self.lost: Floats | None = None
        self._losses: list[Losses] = []
        self._told: set[str] = set()
        self.meanings = _MEANINGS | (_BROKEN if city.limits else {})
        self.meanings |= _FAILED if city.installed else {}

    def _bind(self) -> None:
        super()._bind()
        self._step = self._advance

    def __getstate__(self) -> dict[str, Any]:
        """A running SUMO cannot be copied, so the copy needs a reset."""
        kept: dict[str, Any] = super().__getstate__() | {"episodes": [], "_losses": [], "_rngs": ()}
        kept["_claims"] = ()
        kept["_copied"] = self._copied or bool(self.episodes)
        return kept

    def reset(self, rngs: Sequence[np.random.Generator], options: Mapping[str, Any] | None) -> None:
        if options and options.get("state") is not None:
            raise InputError("SUMO cannot start from a state of the model: leave out that option")
        self._copied = False
        self._end_episodes()
        super().reset(rngs, options)
        try:
            self._launch()
        except BaseException:
            self.close()
            raise

    def _launch(self) -> None:
        given, self.seeds = [*self.seeds, *[None] * self.size], ()
        for e, (rng, seed) in enumerate(zip(self._rngs, given, strict=False)):
            own = int(seed if seed is not None and seed < _SEEDS else rng.integers(_SEEDS))
            record = None if e else self.record
            if e == len(self._claims):
                self._claims += (Claim(self.city.outputs, self.city.options, warn=not e),)
            city = self.city
            if prefix := self._claims[e].prefix:
                city = replace(city, options={**city.options, "output-prefix": prefix})
            ways = (
                self.programs,
                record,
                self._gui,
                self._traci,
                self._told,
                record and self.passages,
            )
            self.episodes.append(Episode(city, own, self._factor, *ways))
        if self.lost is not None:
            self.lost[:] = 0
            self._losses = [Losses(episode, self.city.detectors) for episode in self.episodes]
        self.start(*self._counted(), [own.found for own in self.episodes])

    def _counted(self) -> tuple[list[Floats], list[Readings]]:
        return [own.state for own in self.episodes], [own.readings for own in self.episodes]

    def count_losses(self) -> Floats:
        """Fill `lost` from the next reset on, which takes some time at each step, and return it."""
        self.lost = np.zeros(self.excess.shape)
        return self.lost

    def kept_out(self) -> Floats:
        """Return the vehicles that wait to enter or were dropped, by episode and first link."""
        shares = self.city.detectors.shares
        lanes = ([lane for _, lane in own.outside() if lane >= 0] for own in self.episodes)
        return np.array(
            [shares @ np.bincount(ints(own), minlength=shares.shape[1]) for own in lanes]
        )

    def step(self, actions: Any) -> None:
        if self._copied:
            raise InputError(
                "this env is a copy, and a running SUMO cannot be copied or pickled: "
                "call reset before step, which starts a SUMO of its own"
            )
        if self.episodes and self.time >= self.city.steps:
            raise InputError(f"the episode ended at {self.city.end:g} s: call reset")
        super().step(actions)

    @property
    def over(self) -> bool:
        """Whether the city's time is up, or it has no end time and every episode has emptied."""
        return self.time >= self.city.steps or all(episode.emptied for episode in self.episodes)

    def _advance(self) -> None:
        world = self.world
        if self.programs == "agent":
            self.switch(self.episodes[0].now)
        try:
            for e, episode in enumerate(self.episodes):
                arrived = episode.totals.arrived
                episode.step(self.lights[e])
                world.flow[e] = episode.flow
                outside = episode.totals.held_out + episode.totals.dropped
                world.outcome[e, DELAY] = episode.stayed + outside
                world.outcome[e, THROUGHPUT] = episode.totals.arrived - arrived
                if self.lost is not None:
                    self.lost[e] = self._losses[e].since() / self.city.step
        except BaseException:  # a step that was cut short cannot be taken up again
            self.close()
            raise
        self.arrive(*self._counted())

    def extras(self) -> dict[str, Floats]:
        totals = {k: np.array([getattr(e.totals, k) for e in self.episodes]) for k in _TOTALS}
        if self.city.limits:
            totals["broken_rules"] = np.array([len(e.street.broken) for e in self.episodes])
        if self.city.installed:
            totals["failed_detectors"] = np.array([len(e.street.failed) for e in self.episodes])
        return totals | {"excess": self.excess.copy()}

    def close(self) -> None:
        """End every SUMO, which then writes its outputs."""
        self._end_episodes()
        for claim in self._claims:
            claim.release()
        self._claims = ()

    def _end_episodes(self) -> None:
        self._rngs, self._losses = (), []
        while self.episodes:
            self.episodes.pop().session.close()
