"""Certificates, and their files."""

import json
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, get_args

import numpy as np

from monoenv.errors import InputError, located, unknown
from monoenv.files.atomic import write_atomically
from monoenv.files.text import FilePath, read_json
from monoenv.files.validation import check_format, validated
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.scenario.schema import scenario_from_data, scenario_to_data
from monoenv.systems.base import Evidence
from monoenv.systems.equations.slopes import Monotonicity
from synthesis.certificate.feedback import Part, TableData, feedback_from_data, feedback_to_data

FORMAT = 3
"""It is that of its scenario. Format 3, for equations, adds `lower` and `feedback`."""

_LARGEST_BOUND = 1e100  # far above any state, and weighted sums of it still fit in a float


@dataclass(frozen=True)
class _CertificateData:
    format: int
    scenario: dict[str, Any]
    prefix: list[dict[str, Any]]
    cycle: list[dict[str, Any]]
    bounds: list[list[float]]
    monotonicity: Literal[Evidence, Monotonicity] = "proved"
    lower: list[list[float]] | None = None
    feedback: tuple[TableData, ...] = ()


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim that `prefix`, then `cycle` for ever, meets a scenario's formula under any demand.

    For a system of equations it may claim that of `feedback` instead. It is only a claim until
    `verify` accepts it.

    Attributes:
        prefix: One control in each row.
        cycle: Likewise; empty for a formula that is due once.
        bounds: The upper trajectory: a state before each control, and one after the last.
        monotonicity: "assumed" if the system's monotonicity was sampled and not proved. Equations
            do not rest on it: they have "proved", "mixed" or "unproved".
        lower: For equations, the other end of each box of which `bounds` has the upper end.
        feedback: Its parts. There are then no controls, and one box around them all.
    """

    scenario: Scenario
    prefix: Floats
    cycle: Floats
    bounds: Floats
    monotonicity: Evidence | Monotonicity = "proved"
    lower: Floats | None = None
    feedback: tuple[Part, ...] = ()

    def __post_init__(self) -> None:
        system = self.scenario.system
        for key in ("prefix", "cycle"):
            rows = getattr(self, key)
            checked = system.controls.checked(
                rows if len(rows) else np.zeros((0, len(system.controls)))
            )
            object.__setattr__(self, key, checked.reshape(-1, len(system.controls)))
        n, needed = len(system.state_names), len(self.prefix) + len(self.cycle) + 1
        if not system.signed and (self.lower is not None or self.feedback):
            raise InputError("only a certificate for equations has lower or feedback")
        if self.monotonicity not in (
            known := get_args(Monotonicity if system.signed else Evidence)
        ):
            raise unknown("monotonicity", self.monotonicity, known)
        if self.feedback and needed > 1:
            raise InputError("feedback takes the place of a prefix and a cycle")
        for key in ("bounds", "lower")[: 1 + system.signed]:
            states = () if getattr(self, key) is None else getattr(self, key)
            if len(states) != needed:
                raise InputError(
                    f"{key}: {needed - 1} controls need {needed} states, not {len(states)}"
                )
            for k, state in enumerate(states):
                if np.shape(state) != (n,) or not (np.abs(state) < _LARGEST_BOUND).all():
                    raise InputError(f"{key}: the state of step {k} must be {n} finite numbers")
            object.__setattr__(self, key, np.array(states, dtype=np.float64))
            getattr(self, key).flags.writeable = False
        self.prefix.flags.writeable = self.cycle.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies go through the constructor, so that their arrays are read-only too."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        name = self.scenario.name
        if self.feedback:
            return f"<Certificate for {name!r}: feedback>"
        return f"<Certificate for {name!r}: prefix {len(self.prefix)}, period {self.period}>"

    @property
    def period(self) -> int:
        """The length of the cycle; 0 for feedback, or a formula that is due once."""
        return len(self.cycle)

    @property
    def boxes(self) -> Floats:
        """The lower and the upper end of the state at each step: (steps, 2, variables)."""
        lower = np.zeros_like(self.bounds) if self.lower is None else self.lower
        return np.stack([lower, self.bounds], axis=1)

    def position(self, step: int) -> int:
        """Return the row of `bounds` that covers the state at `step`."""
        start = len(self.prefix)
        return step if step < start or not self.period else start + (step - start) % self.period

    def control(self, step: int) -> Floats:
        """Return the control to apply at `step`."""
        k = self.position(step) - len(self.prefix)
        if step < 0 or k >= self.period:
            raise InputError(f"the certificate has no control for step {step}")
        return np.array(self.prefix[k] if k < 0 else self.cycle[k])

    def before(self, step: int) -> Floats | None:
        """Return the control of the step before `step`, or None for step 0."""
        return self.control(step - 1) if step else None

    def to_data(self) -> dict[str, Any]:
        """Return the content of the certificate's file."""
        controls, scenario = self.scenario.system.controls, scenario_to_data(self.scenario)
        of_equations = {} if self.lower is None else {"lower": self.lower.tolist()}
        if self.feedback:
            of_equations["feedback"] = feedback_to_data(self.scenario.system, self.feedback)
        return {
            "format": scenario["format"],
            "monotonicity": self.monotonicity,
            "prefix": [controls.to_names(u) for u in self.prefix],
            "cycle": [controls.to_names(u) for u in self.cycle],
            "bounds": self.bounds.tolist(),
            **of_equations,
            "scenario": scenario,
        }

    @classmethod
    def from_data(cls, data: Any) -> Self:
        """Read the content of a certificate's file. This does not verify it."""
        check_format(data, FORMAT, "a certificate")
        content = validated(_CertificateData, data)
        with located("scenario"):
            scenario = scenario_from_data(content.scenario)
        rows = []
        for step, named in enumerate(content.prefix + content.cycle):
            with located(f"the control of step {step}"):
                rows.append(scenario.system.controls.from_names(named))
        prefix, cycle = np.array(rows[: len(content.prefix)]), np.array(rows[len(content.prefix) :])
        bounds: Any = content.bounds  # ragged rows are refused by name in __post_init__
        lower: Any = content.lower
        if scenario.system.signed and content.format < FORMAT:
            raise InputError(f"a certificate for equations needs the format {FORMAT}")
        feedback = feedback_from_data(scenario.system, content.feedback) if content.feedback else ()
        return cls(scenario, prefix, cycle, bounds, content.monotonicity, lower, feedback)

    def save(self, path: FilePath) -> None:
        """Write one JSON file that stands alone, with a line for each control and each state."""
        entries = []
        for key, value in self.to_data().items():
            text = json.dumps(value)
            if value and isinstance(value, list):
                text = "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
            entries.append(f' "{key}": {text}')
        write_atomically(path, "{\n" + ",\n".join(entries) + "\n}\n")

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a certificate file. This does not check the claim: call `verify`."""
        data = read_json(path)
        with located(path):
            return cls.from_data(data)
