"""Remember which claims the checker has accepted in this process."""

import hashlib
import json
from dataclasses import is_dataclass

from monoenv.recent import remembered
from monoenv.systems.schema import system_to_data
from synthesis.certificate import checker
from synthesis.certificate.certificate import Certificate
from synthesis.certificate.feedback import feedback_to_data

_KEPT = 64
_accepted: dict[tuple[type, bytes], None] = {}


def verify_once(certificate: Certificate) -> None:
    """Like `verify`, unless it has accepted this very claim before.

    A claim is known by its content, which is read anew each time, since arrays can be overwritten.
    """
    scenario = certificate.scenario
    if not is_dataclass(system := scenario.system):  # its content cannot be read
        return checker.verify(certificate)
    arrays = certificate.prefix, certificate.cycle, certificate.bounds
    claim: list[object] = [
        system_to_data(scenario.system, drawing=False),
        [str(scenario.spec), scenario.once, scenario.definitions, certificate.monotonicity],
        [array.tolist() for array in (scenario.demand_bound, scenario.initial_state, *arrays)],
    ]
    if system.signed:
        claim.append([certificate.boxes.tolist(), feedback_to_data(system, certificate.feedback)])
    key = type(system), hashlib.sha256(json.dumps(claim).encode()).digest()
    return remembered(_accepted, key, lambda: checker.verify(certificate), _KEPT)
