"""The controller: what it remembers from step to step, and the plan that it falls back on."""

import math
import warnings
from functools import lru_cache
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError, UncertifiedWarning, unknown
from monoenv.numeric import Floats, amount, count
from monoenv.systems.equations.system import require_affine
from synthesis.certificate import Certificate
from synthesis.invariant import InvariantSet
from synthesis.milp.solvers import check_solver
from synthesis.mpc.plans import Cost, Forecaster, Moment, Plan, timers_after
from synthesis.mpc.problem import Problem
from synthesis.mpc.step import MPCSetup, PlanStatus, Step, Terminal
from synthesis.red_limits import red_clocks

_MAX_HORIZON = 100
_GLPK_SECONDS = 30.0  # it counts no nodes, so nothing else would stop it

_invariant_set = lru_cache(maxsize=4)(InvariantSet)  # each episode makes its own controller
_problem = lru_cache(maxsize=4)(Problem)


class RobustMPC:
    """Plans `horizon` steps against the demand bound, and applies the first.

    It minimises Σ γᵏ delayₖ − ζ ρ. With a terminal set, it keeps the certificate's formula for
    ever from any start below the certificate's, whatever the solver does. It then also
    keeps an env's red limits, under any demand.

    Args:
        certificate: It is verified here.
        terminal: Where a plan must end: in the certificate's "rci" set, in the larger set of the
            "shield", or with "none" anywhere, which guarantees nothing.
        solver: "highs" or "glpk".
        time_limit: The seconds that the solver has in a step. By default HiGHS is limited by
            nodes alone, so that runs repeat exactly, and GLPK has 30.
        robustness_weight: ζ.
        discount: γ.
        separate: Whether each box of the "rci" set gets a MILP of its own, or one holds them all.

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
        separate: bool = True,
    ) -> None:
        if not isinstance(certificate, Certificate):
            raise InputError(f"certificate must be a Certificate, not {certificate!r:.80}")
        require_affine(certificate.scenario.system, "MPC")
        if terminal not in get_args(Terminal):
            raise unknown("terminal", terminal, get_args(Terminal))
        if amount(discount, "discount") > 1:
            raise InputError(f"discount must be from 0 to 1, not {discount}")
        check_solver(solver)
        if time_limit is None:
            time_limit = _GLPK_SECONDS if solver == "glpk" else math.inf
        seconds = math.inf if time_limit == math.inf else amount(time_limit, "time_limit")
        cost = Cost(
            count(horizon, "horizon", 1, _MAX_HORIZON),
            amount(robustness_weight, "robustness_weight"),
            float(discount),
        )
        forecaster = Forecaster(_invariant_set(certificate, enlarge=terminal == "shield"), cost)
        problem = _problem(certificate, cost, choosing=not separate)
        self._setup = MPCSetup(forecaster, problem, terminal, bool(separate), solver, seconds)
        self._certificate, self._system = certificate, certificate.scenario.system
        self._warned = False
        self.reset()

    def reset(self) -> None:
        """Start an episode: the next state is that of step 0."""
        past = np.zeros((self._setup.problem.memory + 1, len(self._system.state_names)))
        space = self._system.controls
        reds = np.zeros(len(space.red_limits), np.int64)
        self._last = Moment(-1, past, space.first_timers(), reds, None)
        self._plan = Plan(self._certificate.prefix, 0)
        self._covered: Floats | None = self._certificate.bounds[0]  # the plan is safe below this
        self.status: PlanStatus | None = None

    def control(self, state: ArrayLike) -> Floats:
        """Return the control for the next state of the episode. Apply it exactly as it is."""
        last, forecaster, space = self._last, self._setup.forecaster, self._system.controls
        x = self._read(state)
        reds = last.reds * (x[space.red_limits[:, 0]] > 0)  # a clock stops where nothing waits
        now = Moment(
            last.time + 1, np.vstack([last.history[1:], x]), last.timers, reds, last.before
        )
        shifted = forecaster.extended(now, self._plan, forecaster.cost.horizon)
        step = Step(self._setup, now, self._fallback(now, shifted))
        plan, status = step.decide()
        covered = forecaster.run(now, plan.controls[:1])[0][1] if plan else None
        if plan is None:
            self._warn(now.time)
            plan = step.recover(shifted)
        first = plan.controls[:1]
        timers, reds = timers_after(space, now.timers, first), red_clocks(space, reds, first)[0]
        assert timers is not None, "every plan obeys the timing rules"
        self._last = Moment(now.time, now.history, timers, reds, first[0])
        self._plan, self._covered, self.status = plan.shifted(), covered, status
        return np.array(first[0])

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

    def _fallback(self, now: Moment, shifted: Plan) -> Plan | None:
        """Return a plan that needs no solver: the shifted one, or after a surprise the cycle."""
        setup, forecaster = self._setup, self._setup.forecaster
        if setup.terminal == "none":
            return setup.checked(now, shifted)
        if self._covered is not None and (now.state <= self._covered).all():
            return shifted
        found = setup.checked(now, shifted) or setup.checked(now, Plan(shifted.controls[:0], 0))
        return found and forecaster.extended(now, found, forecaster.cost.horizon)

    def _warn(self, time: int) -> None:
        if self._setup.terminal != "none" and not self._warned:
            self._warned = True
            warnings.warn(
                f"step {time}: no plan is known to keep the formula from this state, so MPC "
                "guarantees nothing while its status is 'recovering'. To avoid this, certify a "
                "scenario that covers this demand and start",
                UncertifiedWarning,
                stacklevel=3,
            )
