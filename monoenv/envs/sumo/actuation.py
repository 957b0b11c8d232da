"""A city's fixed-time programs, made actuated where they stand.

Each keeps its id and its phases, so a schedule and a saved state still mean the same programs.
"""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from xml.etree import ElementTree

from monoenv.files.xml_file import Element
from monoenv.recent import remembered
from monoenv.sumo.files.actuated import is_fixed, made_actuated
from monoenv.sumo.files.net import SumoNet
from monoenv.sumo.files.programs import read_stages
from monoenv.sumo.run.process import call_sumo

_SHOWN, _KEPT = 3, 64
_told: dict[str, None] = {}


class Fixed(NamedTuple):
    logic: Element
    stages: tuple[str, ...]


def fixed_programs(net: SumoNet) -> Iterator[Fixed]:
    for logic in filter(is_fixed, net.schedule.programs()):
        imported = net.programs.get(logic.text("id"))
        lights = range(len(logic.find("phase")[0].text("state")))
        roads = {i for i in lights if not (imported and i in imported.walkers)}
        foes = dict(enumerate(map(set, imported.foes))) if imported else {}
        yield Fixed(logic, tuple(read_stages(logic, roads, foes)[0].values()))


def with_actuated(content: bytes, fixed: Sequence[Fixed], settings: Mapping[str, float]) -> bytes:
    """Return a network or an additional file that was staged, with these programs actuated."""
    root = ElementTree.fromstring(content)
    by_ids = {(own.logic.text("id"), own.logic.get("programID")): own for own in fixed}
    for k, element in enumerate(root):
        own = by_ids.get((element.get("id", ""), element.get("programID", "")))
        if own and element.tag == "tlLogic" and element.find("phase") is not None:
            root[k] = made_actuated(*own, settings)
    return ElementTree.tostring(root)


def _warn(net: bytes, additional: bytes) -> None:
    logics = ElementTree.Element("additional")
    logics.extend(ElementTree.fromstring(additional).findall("tlLogic[phase][@type='actuated']"))
    with TemporaryDirectory(prefix="monoenv-") as name:
        Path(name, "net.xml").write_bytes(net)
        Path(name, "lights.xml").write_bytes(ElementTree.tostring(logics))
        options = {"net-file": "net.xml", "additional-files": "lights.xml", "end": "0"}
        call_sumo(options | {"no-warnings": "false", "error-log": "log"}, Path(name))
        log = Path(name, "log").read_text(encoding="utf-8", errors="replace")
    if said := list(dict.fromkeys(re.findall(r"(?m)^Warning: (.*actuated tlLogic.*)", log))):
        more = f" SUMO has {len(said) - _SHOWN} more such warnings." * (len(said) > _SHOWN)
        warnings.warn_explicit(" ".join(said[:_SHOWN]) + more, UserWarning, "SUMO", 0)


def warn_of_detectors(key: str, net: bytes, additional: bytes) -> None:
    """Pass on what SUMO says when it places the detectors, once for each key."""
    remembered(_told, key, lambda: _warn(net, additional), _KEPT)
