"""The MILPs of one step, and the best plan among those that pass the check."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from monoenv.errors import SolverError
from monoenv.numeric import Floats
from monoenv.systems import TrafficNetwork
from synthesis.clock import Clock
from synthesis.milp.controls import snapped
from synthesis.milp.program import Effort, Status
from synthesis.milp.traffic import open_idle_meters
from synthesis.mpc.endings import certified_ending, grown_ending, open_ending, promising_phases
from synthesis.mpc.plans import Forecaster, Moment, Plan
from synthesis.mpc.problem import Ending, Problem, Proposal
from synthesis.mpc.recovery import least_violation
from synthesis.red_limits import clocked

Terminal = Literal["rci", "shield", "none"]
PlanStatus = Literal["optimal", "feasible", "shifted", "recovering"]

_GAP = 1e-6
_NODES = 100  # for a small model. A large one gets its root node only
_SMALL = 400  # variables times steps
_MOST_PHASES = 12  # the separate MILPs of a step


@dataclass(frozen=True)
class MPCSetup:
    """What stays the same from step to step."""

    forecaster: Forecaster
    problem: Problem
    terminal: Terminal
    separate: bool
    solver: str
    time_limit: float

    def checked(self, now: Moment, plan: Plan) -> Plan | None:
        """Return the plan if it is safe, if need be with another phase to end in."""
        if self.terminal != "none":
            return self.forecaster.safe_plan(now, plan.controls, [plan.phase, None])
        within = plan.controls[: self.forecaster.cost.horizon]
        return Plan(within, plan.phase) if self.forecaster.after(now, within) else None


class Step:
    """A search that starts from a `fallback`, a safe plan, if one is known."""

    def __init__(self, setup: MPCSetup, now: Moment, fallback: Plan | None) -> None:
        self._setup, self._now, self._fallback = setup, now, fallback
        self._forecaster, self._problem = setup.forecaster, setup.problem
        self._certificate = setup.forecaster.invariant.certificate
        self._clock = Clock(setup.time_limit)
        inside = (now.state <= self._certificate.scenario.system.ceiling + 1e-9).all()
        self._box = setup.problem.at(now) if inside else None
        self._best = fallback
        self._price = setup.forecaster.price(now, fallback) if fallback else math.inf
        self._proved = True  # whether every MILP so far was solved to the end

    def decide(self) -> tuple[Plan | None, PlanStatus]:
        if self._setup.terminal == "rci":
            self._try_certified_boxes()
        else:
            self._try_open_end()
        if self._best is None or self._best is self._fallback:
            return self._best, "shifted" if self._best else "recovering"
        return self._best, "optimal" if self._proved else "feasible"

    def recover(self, default: Plan) -> Plan:
        """Return the plan of least violation, or `default` if the solver finds none."""
        setup, effort = self._setup, self._effort(math.inf)
        guide = None if setup.terminal == "none" else default.controls
        try:
            controls = least_violation(self._forecaster, self._now, guide, setup.solver, effort)
        except SolverError:
            controls = None
        if controls is None:
            return default
        # Only the first control is kept: the cycle is the way back to the certified set.
        first = next(self._forms(controls))[:1]
        plan = Plan(first, (default.phase - len(default.controls) + 1) % self._certificate.period)
        limited = [light.choice for light in clocked(self._certificate.scenario.system.controls)]
        if limited and guide is not None:  # these stay on a plan that keeps their red limits
            plan = self._forecaster.extended(self._now, plan, len(guide))
            plan.controls[:, limited] = guide[:, limited]
        return plan

    def _try_certified_boxes(self) -> None:
        certificate, problem = self._certificate, self._problem
        horizon = self._forecaster.cost.horizon
        if (step := self._now.time + horizon) < (prefix := len(certificate.prefix)):
            ending = certified_ending(certificate, problem, step)
            self._try(ending, Plan(certificate.prefix[step:], 0))
        if not self._setup.separate:
            self._try(None, None)
        elif self._box:
            least = problem.least_states(self._box)[-1]
            phases = promising_phases(self._forecaster, self._now, self._fallback, least)
            self._proved &= len(phases) <= _MOST_PHASES
            for k in phases[:_MOST_PHASES]:
                ending = certified_ending(certificate, problem, prefix + k)
                self._try(ending, Plan(certificate.cycle[:0], k))

    def _try_open_end(self) -> None:
        """The best plan of all is also the best in the shield's set, if it ends there."""
        forecaster, now, fallback = self._forecaster, self._now, self._fallback
        onward = fallback and Plan(fallback.controls[forecaster.cost.horizon :], fallback.phase)
        controls = self._try(open_ending(self._certificate, self._problem), onward).controls
        if self._setup.terminal == "shield" and controls is not None and self._best is fallback:
            if fallback is None:
                self._try_certified_boxes()
            else:
                wanted = forecaster.run(now, controls)[0][-1]
                self._try(grown_ending(forecaster, self._problem, now, fallback, wanted), onward)

    def _effort(self, cutoff: float) -> Effort:
        small = len(self._now.state) * self._forecaster.cost.horizon <= _SMALL
        return Effort(self._clock.left, _GAP, _NODES if small else 1, cutoff)

    def _try(self, ending: Ending | None, onward: Plan | None) -> Proposal:
        """Solve for an ending, which `onward` follows, and keep the plan if it is the best yet."""
        if self._box is None:
            return Proposal(Status.INFEASIBLE)
        # A plan of the solver's own may tie with the fallback, but must beat an earlier one.
        tie = 1e-5 + _GAP * abs(self._price)
        cutoff = self._price + tie if self._best is self._fallback else self._price - tie
        effort = self._effort(cutoff)
        try:
            proposal = self._problem.solve(
                self._forecaster, self._now, self._box, ending, self._setup.solver, effort
            )
        except SolverError:
            proposal = Proposal(Status.UNDECIDED)
        self._proved &= proposal.status in (Status.OPTIMAL, Status.INFEASIBLE)
        if proposal.controls is not None:
            rest = onward or Plan(proposal.controls[:0], proposal.phase)
            for controls in self._forms(proposal.controls):
                whole = Plan(np.vstack([controls, rest.controls]), rest.phase)
                if plan := self._setup.checked(self._now, whole):
                    if (price := self._forecaster.price(self._now, plan)) <= cutoff:
                        self._best, self._price = plan, price
                    break
            else:
                self._proved = False
        return proposal

    def _forms(self, controls: Floats) -> Iterator[Floats]:
        """Yield a solver's controls, without its rounding noise if that can be."""
        system = self._certificate.scenario.system
        if isinstance(system, TrafficNetwork):
            states = self._forecaster.run(self._now, controls)[0][:-1]
            controls = open_idle_meters(system, states, controls)
        return snapped(system.controls, controls)


Setup = MPCSetup  # as older pickles name it
