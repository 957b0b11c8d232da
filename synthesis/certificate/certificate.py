"""Certificates, and their files."""

import json
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from monoenv.errors import InputError, located
from monoenv.files.atomic import write_atomically
from monoenv.files.text import FilePath, read_json
from monoenv.files.validation import check_format, validated
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.scenario.schema import scenario_from_data, scenario_to_data
from monoenv.systems.base import Evidence

FORMAT = 2

_LARGEST_BOUND = 1e100  # far above any state, and weighted sums of it still fit in a float


@dataclass(frozen=True)
class _CertificateData:
    format: int
    scenario: dict[str, Any]
    prefix: list[dict[str, Any]]
    cycle: list[dict[str, Any]]
    bounds: list[list[float]]
    monotonicity: Evidence = "proved"


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim that `prefix`, then `cycle` for ever, meets a scenario's formula under any demand.

    It is only a claim until `verify` accepts it.

    Attributes:
        prefix: One control in each row.
        cycle: Likewise; empty for a formula that is due once.
        bounds: The upper trajectory: a state before each control, and one after the last.
        monotonicity: "assumed" if the system's monotonicity was sampled and not proved.
    """

    scenario: Scenario
    prefix: Floats
    cycle: Floats
    bounds: Floats
    monotonicity: Evidence = "proved"

    def __post_init__(self) -> None:
        system = self.scenario.system
        for key in ("prefix", "cycle"):
            rows = getattr(self, key)
            checked = system.controls.checked(
                rows if len(rows) else np.zeros((0, len(system.controls)))
            )
            object.__setattr__(self, key, checked.reshape(-1, len(system.controls)))
        n, needed = len(system.state_names), len(self.prefix) + len(self.cycle) + 1
        if len(self.bounds) != needed:
            raise InputError(
                f"bounds: {needed - 1} controls need {needed} states, not {len(self.bounds)}"
            )
        for k, state in enumerate(self.bounds):
            if np.shape(state) != (n,) or not (np.abs(state) < _LARGEST_BOUND).all():
                raise InputError(f"bounds: the state of step {k} must be {n} finite numbers")
        object.__setattr__(self, "bounds", np.array(self.bounds, dtype=np.float64))
        for array in (self.prefix, self.cycle, self.bounds):
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies go through the constructor, so that their arrays are read-only too."""
        return type(self), (self.scenario, self.prefix, self.cycle, self.bounds, self.monotonicity)

    def __repr__(self) -> str:
        name = self.scenario.name
        return f"<Certificate for {name!r}: prefix {len(self.prefix)}, period {self.period}>"

    @property
    def period(self) -> int:
        """The length of the cycle; 0 for a formula that is due once."""
        return len(self.cycle)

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
        return {
            "format": scenario["format"],  # the two formats differ only in their scenario
            "monotonicity": self.monotonicity,
            "prefix": [controls.to_names(u) for u in self.prefix],
            "cycle": [controls.to_names(u) for u in self.cycle],
            "bounds": self.bounds.tolist(),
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
        return cls(scenario, prefix, cycle, bounds, content.monotonicity)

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
