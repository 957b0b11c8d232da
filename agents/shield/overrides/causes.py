"""The reason for an override in a positive system, from what the refusal left behind."""

from functools import cached_property

from agents.shield.overrides import wording
from monoenv.numeric import Ints
from monoenv.scenario import Scenario
from monoenv.stl.normal_form import obligations
from monoenv.stl.program import in_program_order
from synthesis.invariant.kernels import BREAKS, LATE, UNPROVED


class Causes:
    """Puts a `Work.fault` into words."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    @cached_property
    def _names(self) -> tuple[list[str], dict[str, str]]:
        """The name of each obligation in the monitor's order, and of the first on each variable."""
        names = wording.conjunct_names(self._scenario)
        duties = obligations(self._scenario.requirement)
        readers = {x: names[d.formula] for d in duties[::-1] for x in d.formula.variables}
        return [names[duties[k].formula] for k in in_program_order(duties)], readers

    def _late(self, clock: int, steps: int) -> str:
        controls = self._scenario.system.controls
        light = [own for own in controls.lights if own.link is not None][clock]
        return (
            f"the red limit of link {light.name!r} runs out in {wording.steps_text(steps)}, and no "
            f"way was found to serve each light of junction {controls.names[light.choice]!r} in "
            "time after this action"
        )

    def reason(self, faults: Ints, e: int) -> str:
        (kind, what, steps), system = faults[e].tolist(), self._scenario.system
        if kind == BREAKS:
            name, given = self._names[0][what], "the demand at its bound"
            return wording.breaks(name, steps, given, surely=not system.uncertain)
        if kind == UNPROVED:
            variable = system.state_names[what] if what >= 0 else ""
            name = self._names[1].get(variable, "the formula")
            return wording.unproved(name, f"nothing broke within {wording.steps_text(steps)}")
        if kind == LATE:
            return self._late(what, steps)
        return wording.SUSPENDED
