"""The controller: solve, check the plan by simulation, and keep a safe one to fall back on."""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError, SolverError, UncertifiedWarning, unknown
from monoenv.numeric import Floats, amount, count
from monoenv.systems import TrafficNetwork
from synthesis.certificate import Certificate
from synthesis.invariant import InvariantSet
from synthesis.milp.controls import snapped
from synthesis.milp.program import Effort, Status
from synthesis.milp.solvers import check_solver
from synthesis.milp.traffic import open_idle_meters
from synthesis.mpc.endings import certified_ending, grown_ending, open_ending
from synthesis.mpc.plans import Cost, Forecaster, Moment, Plan, timers_after
from synthesis.mpc.problem import Ending, Problem, Proposal
from synthesis.mpc.recovery import least_violation

Terminal = Literal["rci", "shield", "none"]
Outcome = Literal["optimal", "feasible", "shifted", "recovering"]

_MAX_HORIZON = 100
_GAP = 1e-6
_NODES = 100

_invariant_set = lru_cache(maxsize=4)(InvariantSet)  # episodes each make their own controller
_problem = lru_cache(maxsize=4)(Problem)


class RobustMPC:
    """Plans `horizon` steps against the demand bound, and applies the first.

    It minimises Σ γᵏ delayₖ − ζ ρ. With a terminal set, it keeps the certificate's formula for
    ever from any start below the certificate's, whatever the solver does.

    Args:
        certificate: It is verified here.
        terminal: Where a plan must end: in the certificate's "rci" set, in the larger set of the
            "shield", or with "none" anywhere, which guarantees nothing.
        solver: "highs" or "glpk".
        time_limit: The seconds that the solver has in a step. With none, runs repeat exactly.
        robustness_weight: ζ.
        discount: γ.
        separate: Whether to solve a MILP for each phase of the "rci" set, and not one for all.

    Attributes:
        status: Where the last control came from: the "optimal" plan; a "feasible" one that is not
            proved the best; the "shifted" previous one; or, where no plan keeps the formula, that
            of least violation ("recovering"). None before the first control.

    >>> from monoenv import load_scenario
    >>> from synthesis import certify
    >>> mpc = RobustMPC(certify(load_scenario("switched"), [], [[0], [1]]))
    >>> mpc.control([0.8, 0.1]), mpc.status
    (array([1.]), 'optimal')
    """

    def __init__(
        self,
        certificate: Certificate,
        horizon: int = 3,
        terminal: Terminal = "rci",
        solver: str = "highs",
        time_limit: float | None = None,
        robustness_weight: float = 1000.0,
        discount: float = 0.5,
        *,
        separate: bool = False,
    ) -> None:
        if not isinstance(certificate, Certificate):
            raise InputError(f"certificate must be a Certificate, not {certificate!r:.80}")
        if terminal not in get_args(Terminal):
            raise unknown("terminal", terminal, get_args(Terminal))
        if separate and terminal != "rci":
            raise InputError(f"separate MILPs need the terminal set 'rci', not {terminal!r}")
        if amount(discount, "discount") > 1:
            raise InputError(f"discount must be from 0 to 1, not {discount}")
        check_solver(solver)
        cost = Cost(
            count(horizon, "horizon", 1, _MAX_HORIZON),
            amount(robustness_weight, "robustness_weight"),
            float(discount),
        )
        self._effort = Effort(time_limit, _GAP, _NODES)
        self._terminal, self._solver, self._separate = terminal, solver, separate
        self._certificate, self._system = certificate, certificate.scenario.system
        invariant = _invariant_set(certificate, enlarge=terminal == "shield")
        self._forecaster, self._problem = Forecaster(invariant, cost), _problem(certificate, cost)
        self._warned = False
        self.reset()

    def reset(self) -> None:
        """Start an episode: the next state is that of step 0."""
        past = np.zeros((self._problem.memory + 1, len(self._system.state_names)))
        self._last = Moment(-1, past, self._system.controls.first_timers())
        self._plan = Plan(self._certificate.prefix, 0)
        self._covered: Floats | None = self._certificate.bounds[0]  # the plan is safe below this
        self.status: Outcome | None = None

    def control(self, state: ArrayLike) -> Floats:
        """Return the control for the next state of the episode. Apply it exactly as it is."""
        last, forecaster = self._last, self._forecaster
        now = Moment(last.time + 1, np.vstack([last.history[1:], self._read(state)]), last.timers)
        self._deadline = time.monotonic() + (
            math.inf if self._effort.seconds is None else self._effort.seconds
        )
        shifted = forecaster.extended(now, self._plan, forecaster.cost.horizon)
        fallback = self._fallback(now, shifted)
        plan, self.status = self._best(now, fallback)
        self._covered = None
        if plan is None:
            plan = self._recover(now, shifted)
        else:
            self._covered = forecaster.run(now.state, plan.controls[:1])[0][1]
        timers = timers_after(self._system.controls, now.timers, plan.controls[:1])
        assert timers is not None, "every plan obeys the timing rules"
        self._last, self._plan = replace(now, timers=timers), plan.shifted()
        return np.array(plan.controls[0])

    def _read(self, state: ArrayLike) -> Floats:
        size = len(self._system.state_names)
        try:
            x = np.array(state, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"a state is {size} numbers, not {state!r:.80}") from None
        if x.shape != (size,):
            raise InputError(f"a state is {size} numbers, not an array of {x.shape}")
        if len(wrong := np.flatnonzero(~(np.isfinite(x) & (x >= 0)))):
            name, value = self._system.state_names[wrong[0]], x[wrong[0]]
            raise InputError(f"the state's {name} must be finite and not negative, not {value}")
        return x

    def _checked(self, now: Moment, controls: Floats, phase: int) -> Plan | None:
        if self._terminal != "none":
            return self._forecaster.safe_plan(now, controls, [phase, None])
        within = controls[: self._forecaster.cost.horizon]
        return Plan(within, phase) if self._forecaster.after(now, within) else None

    def _fallback(self, now: Moment, shifted: Plan) -> Plan | None:
        """Return a plan that needs no solver: the shifted one, or after a surprise the cycle."""
        if self._terminal == "none":
            return self._checked(now, shifted.controls, shifted.phase)
        if self._covered is not None and (now.state <= self._covered).all():
            return shifted
        forecaster = self._forecaster
        found = self._checked(now, shifted.controls, shifted.phase)
        found = found or forecaster.safe_plan(now, shifted.controls[:0], [None])
        return found and forecaster.extended(now, found, forecaster.cost.horizon)

    def _remaining(self) -> Effort:
        return replace(self._effort, seconds=max(self._deadline - time.monotonic(), 0.0))

    def _propose(self, now: Moment, ending: Ending | None) -> Proposal:
        try:
            return self._problem.solve(now, ending, self._solver, self._remaining())
        except SolverError:
            return Proposal(Status.UNDECIDED)

    def _forms(self, now: Moment, controls: Floats) -> Iterator[Floats]:
        """Yield a solver's controls, without its rounding noise if that can be."""
        if isinstance(self._system, TrafficNetwork):
            states = self._forecaster.run(now.state, controls)[0][:-1]
            controls = open_idle_meters(self._system, states, controls)
        return snapped(self._system.controls, controls)

    def _accept(self, now: Moment, proposal: Proposal, onward: Plan | None = None) -> Plan | None:
        """Check a proposal, which `onward` follows unless it has chosen a phase of its own."""
        if proposal.controls is not None:
            onward = onward or Plan(proposal.controls[:0], proposal.phase)
            for controls in self._forms(now, proposal.controls):
                if plan := self._checked(now, np.vstack([controls, onward.controls]), onward.phase):
                    return plan
        return None

    def _attempts(self, now: Moment, fallback: Plan | None) -> Iterator[tuple[Plan | None, bool]]:
        """Yield what each MILP gave, and whether it left nothing better in the terminal set."""
        certificate, problem, forecaster = self._certificate, self._problem, self._forecaster
        horizon, prefix = forecaster.cost.horizon, len(certificate.prefix)
        endings: list[tuple[Ending | None, Plan | None]] = [(None, None)]
        if self._terminal != "rci":
            proposal = self._propose(now, open_ending(certificate, problem))
            onward = fallback and replace(fallback, controls=fallback.controls[horizon:])
            plan = self._accept(now, proposal, onward)
            yield plan, proposal.status is Status.OPTIMAL and plan is not None
            if plan is None and fallback and self._terminal == "shield":
                wanted = proposal.controls
                wanted = None if wanted is None else forecaster.run(now.state, wanted)[0][-1]
                ending = grown_ending(forecaster, problem, now, fallback, wanted)
                yield self._accept(now, self._propose(now, ending), onward), False
            return
        if self._separate:
            endings = [
                (certified_ending(certificate, problem, prefix + k), Plan(certificate.cycle[:0], k))
                for k in range(certificate.period)
            ]
        if (step := now.time + horizon) < prefix:
            ending = certified_ending(certificate, problem, step)
            endings.append((ending, Plan(certificate.prefix[step:], 0)))
        for box, onward in endings:
            proposal = self._propose(now, box)
            plan = self._accept(now, proposal, onward)
            yield plan, proposal.status is (Status.OPTIMAL if plan else Status.INFEASIBLE)

    def _best(self, now: Moment, fallback: Plan | None) -> tuple[Plan | None, Outcome]:
        inside = (now.state <= self._system.ceiling + 1e-9).all()
        attempts = list(self._attempts(now, fallback)) if inside else []
        plans = [plan for plan, _ in attempts if plan]
        proved = bool(plans) and all(complete for _, complete in attempts)
        if fallback and not proved:
            plans.append(fallback)
        if not plans:
            return None, "recovering"
        best = min(plans, key=lambda plan: self._forecaster.price(now, plan))
        return best, "optimal" if proved else "shifted" if best is fallback else "feasible"

    def _recover(self, now: Moment, shifted: Plan) -> Plan:
        homing, cost = self._terminal != "none", self._forecaster.cost
        if homing and not self._warned:
            self._warned = True
            warnings.warn(
                f"step {now.time}: no plan is known to keep the formula from this state, so MPC "
                "guarantees nothing while its status is 'recovering'. To avoid this, certify a "
                "scenario that covers this demand and start",
                UncertifiedWarning,
                stacklevel=3,
            )
        try:
            effort = self._remaining()
            controls = least_violation(self._certificate, cost, now, homing, self._solver, effort)
        except SolverError:
            controls = None
        return (
            shifted if controls is None else Plan(next(self._forms(now, controls)), shifted.phase)
        )
