"""A small generated city for SUMO: two junctions with four stages each, along an avenue."""

import subprocess
from pathlib import Path

import pytest

_NETWORK = """--grid --grid.x-number 2 --grid.y-number 1 --no-turnarounds --tls.set A0,B0
    --turn-lanes 1 --turn-lanes.length 60 --tls.cycle.time 70 --tls.allred.time 1 --no-warnings"""
# From, to, and vehicles an hour.
_FLOWS = (
    ("left0A0", "B0right0", 200),
    ("right0B0", "A0left0", 160),
    ("left0A0", "A0top0", 40),
    ("right0B0", "B0bottom1", 40),
    ("top0A0", "A0bottom0", 100),
    ("bottom0A0", "A0left0", 40),
    ("bottom1B0", "B0top1", 100),
    ("top1B0", "B0right0", 40),
)


def small_city(folder, *, seconds=300, begin=0, demand=1.0, metres=200, more="", options=None):
    """Write the city into `folder`, and return the path of its `.sumocfg`.

    Args:
        demand: A multiple of the flows. With 0 there are none.
        metres: From each junction to the next, and to the edge of the city.
        more: XML to add to the routes.
        options: More settings of the configuration, by SUMO's names.
    """
    program = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "netgenerate")
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    lengths = f"--grid.length={metres}", f"--grid.attach-length={metres}"
    words = program, *_NETWORK.split(), *lengths, "-o", folder / "small.net.xml"
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
    flows = "".join(
        f'<flow id="{a}-{b}" from="{a}" to="{b}" begin="{begin}" end="{begin + seconds}" '
        f'vehsPerHour="{rate * demand}" departSpeed="max"/>\n'
        for a, b, rate in (_FLOWS if demand else ())
    )
    (folder / "small.rou.xml").write_text(f"<routes>\n{flows}{more}</routes>\n")
    settings = {"net-file": "small.net.xml", "route-files": "small.rou.xml"}
    settings |= {"begin": begin, "end": begin + seconds, **(options or {})}
    lines = "".join(f'<{name} value="{value}"/>\n' for name, value in settings.items())
    (config := folder / "small.sumocfg").write_text(f"<configuration>\n{lines}</configuration>\n")
    return config
