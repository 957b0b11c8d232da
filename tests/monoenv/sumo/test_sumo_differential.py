"""Generated files, against the counters in a run of SUMO that monoenv has no part in."""

import random
import subprocess
from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest

from monoenv.importers import import_sumo
from monoenv.sumo.demand.trips import read_demand
from monoenv.sumo.files.config import read_config
from monoenv.sumo.files.inputs import read_inputs
from monoenv.sumo.files.net import read_net

BIN = Path(pytest.importorskip("sumo").SUMO_HOME, "bin")


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "grid.net.xml"
    options = """--grid --grid.number 2 --grid.length 150 --grid.attach-length 150 -L 2
        --no-turnarounds --tls.set A0,A1,B0,B1 --tls.cycle.time 40"""
    subprocess.run([BIN / "netgenerate", *options.split(), "-o", path], check=True)
    return path


class Generator:
    """Each method returns a piece of a route file, and may add to the additional file."""

    PLAIN = ("vehicles", "regular_flow", "interval")
    OTHERS = ("random_flow", "trips", "districts", "junctions", "distributions", "scaled_type")
    OTHERS += ("rerouter", "stops", "include", "no_end", "part_of_route", "calibrator")

    def __init__(self, seed, net, folder):
        self.random, self.folder, self.additional = random.Random(seed), folder, []
        root = ElementTree.parse(net).getroot()
        self.ends = {e.get("id"): (e.get("from"), e.get("to")) for e in root.findall("edge[@to]")}
        self.turns = {
            c.get("via"): (c.get("from"), c.get("to"))
            for c in root.findall("connection[@via]")
            if c.get("from") in self.ends
        }
        self.following = defaultdict(list)
        for here, there in sorted(set(self.turns.values())):
            self.following[here].append(there)
        self.entries = sorted(set(self.following) - {there for _, there in self.turns.values()})

    def way(self, start=None):
        while True:
            edges = [start or self.random.choice(self.entries)]
            while self.following[edges[-1]] and len(edges) < 6:
                edges.append(self.random.choice(self.following[edges[-1]]))
            if 3 <= len(edges) < 6 and self.ends[edges[0]][0] != self.ends[edges[-1]][1]:
                return edges

    def route(self, name, edges=None):
        self.additional.append(f'<route id="{name}" edges="{" ".join(edges or self.way())}"/>')
        return f'route="{name}"'

    def rate(self):
        return self.random.choice(
            [
                f'period="{self.random.uniform(5, 9):.2f}"',
                f'vehsPerHour="{self.random.randrange(400, 700)}"',
                f'number="{self.random.randrange(100, 170)}"',
            ]
        )

    def flow(self, name, attributes, inside="", rate=None):
        times = f'begin="0" end="900" {rate or self.rate()} departLane="best"'
        return f'<flow id="{name}" {times} {attributes}>{inside}</flow>'

    def vehicles(self, name):
        return "".join(
            f'<vehicle id="{name}_{k}" depart="{self.random.uniform(0, 900):.1f}">'
            f'<route edges="{" ".join(self.way())}"/></vehicle>'
            for k in range(40)
        )

    def regular_flow(self, name):
        return self.flow(name, self.route(name))

    def interval(self, name):
        flow = f'<flow id="{name}" {self.route(name)} {self.rate()}/>'
        return f'<interval begin="{self.random.randrange(200)}" end="0:14:00">{flow}</interval>'

    def random_flow(self, name):
        rate = self.random.choice(['probability="0.15"', 'period="exp(0.15)"'])
        return self.flow(name, self.route(name), rate=rate)

    def trips(self, name):
        """They cross the block from corner to corner, which can be done on either side."""
        ways = (way for way in iter(self.way, None) if len(way) == 4)
        return "".join(
            self.flow(f"{name}_{k}", f'from="{way[0]}" to="{way[-1]}"')
            for k, way in zip(range(3), ways, strict=False)
        )

    def districts(self, name):
        first, *_, last = self.way()
        other = next(w[0] for w in iter(self.way, None) if w[-1] == last and w[0] != first)
        self.additional.append(
            f'<taz id="{name}a"><tazSource id="{first}" weight="1"/><tazSource id="{other}" '
            f'weight="1"/></taz><taz id="{name}b"><tazSink id="{last}" weight="1"/></taz>'
        )
        return self.flow(name, f'fromTaz="{name}a" toTaz="{name}b"')

    def junctions(self, name):
        first, *_, last = self.way()
        ends = f'fromJunction="{self.ends[first][0]}" toJunction="{self.ends[last][1]}"'
        return self.flow(name, ends)

    def distributions(self, name):
        routes = (
            f'<route id="{name}{p}" edges="{" ".join(self.way())}" probability="{p}"/>'
            for p in (1, 4)
        )
        self.additional.append(
            f'<routeDistribution id="{name}">{"".join(routes)}</routeDistribution>'
            f'<vTypeDistribution id="{name}"><vType id="{name}a" probability="9"/>'
            f'<vType id="{name}b" vClass="truck"/></vTypeDistribution>'
        )
        return self.flow(name, f'route="{name}" type="{name}"')

    def scaled_type(self, name):
        self.additional.append(f'<vType id="{name}" scale="{self.random.choice([0.3, 2])}"/>')
        return self.flow(name, f'type="{name}" {self.route(name)}')

    def rerouter(self, name):
        edges = self.way()
        other = next(w[-1] for w in iter(lambda: self.way(edges[0]), None) if w[-1] != edges[-1])
        self.additional.append(
            f'<rerouter id="{name}" edges="{edges[0]}" probability="0.8"><interval begin="0" '
            f'end="800"><destProbReroute id="{other}"/></interval></rerouter>'
        )
        return self.flow(name, self.route(name, edges))

    def stops(self, name):
        first, middle, *_, last = self.way()
        stop = f'<stop edge="{middle}" duration="1" parking="true"/>'
        return self.flow(name, f'from="{first}" to="{last}"', stop, 'period="15"')

    def include(self, name):
        (self.folder / f"{name}.xml").write_text(f"<routes>{self.regular_flow(name)}</routes>")
        return f'<include href="{name}.xml"/>'

    def no_end(self, name):
        return f'<flow id="{name}" {self.route(name)} period="7" number="120"/>'

    def part_of_route(self, name):
        return self.flow(name, f'{self.route(name)} departEdge="1"')

    def calibrator(self, name):
        edges = self.way()
        flow = f'<flow begin="0" end="900" vehsPerHour="600" {self.route(name, edges)}/>'
        self.additional.append(
            f'<calibrator id="{name}" edge="{edges[0]}" pos="0">{flow}</calibrator>'
        )
        return self.flow(name, f'route="{name}"', rate='period="30"')

    def write(self, kinds, net, options):
        routes = "\n".join(getattr(self, kind)(f"x{k}") for k, kind in enumerate(kinds))
        counters = '<laneData id="count" file="counts.xml" withInternal="true"/>'
        files = f'<n value="{net}"/><r value="a.rou.xml"/><a value="a.add.xml"/>'
        for name, root, body in [
            ("a.rou.xml", "routes", routes),
            ("a.add.xml", "additional", "\n".join([*self.additional, counters])),
            ("a.sumocfg", "configuration", files + options),
        ]:
            (self.folder / name).write_text(f"<{root}>{body}</{root}>")
        return self.folder / "a.sumocfg"


def counted_by_sumo(config, turns):
    """Vehicles by the edge that they start on, and by the lanes that they take across junctions."""
    options = """--seed 99 --junction-taz --route-steps 0 -X never --no-step-log --no-warnings
        --time-to-teleport -1 --end 5000"""  # a teleport would skip a counter
    subprocess.run([BIN / "sumo", "-c", config, *options.split()], check=True)
    counts = Counter()
    for lane in ElementTree.parse(config.with_name("counts.xml")).iter("lane"):
        if (name := lane.get("id")) in turns:
            counts[turns[name]] += int(lane.get("entered"))
        elif not name.startswith(":"):
            counts[name.rpartition("_")[0]] += int(lane.get("departed"))
    return +counts


def counted_by_us(path):
    config, counts = read_config(path), Counter()
    trips = read_demand(config, read_inputs(config.files), read_net(config.net))
    for route, batches in trips.departures.items():
        for key in (route[0], *pairwise(route)):
            counts[key] += sum(map(len, batches))
    return counts, " ".join(trips.notes)


@pytest.mark.parametrize("seed", range(4))
def test_plain_files_give_exactly_sumos_vehicles(grid, tmp_path, seed):
    generator = Generator(seed, grid, tmp_path)
    config = generator.write(Generator.PLAIN * 2, grid, f'<begin value="{seed * 70}"/>')
    ours, notes = counted_by_us(config)
    assert "SUMO produced" not in notes
    assert ours == counted_by_sumo(config, generator.turns)
    entered = sum(n for key, n in ours.items() if isinstance(key, str))
    assert sum(map(sum, import_sumo(config).recorded.values())) == entered


@pytest.mark.parametrize(
    ("seed", "kind"), list(enumerate([*Generator.OTHERS, "scale", *["mix"] * 4]))
)
def test_other_files_give_sumos_vehicles_within_sampling_error(grid, tmp_path, seed, kind):
    """Each kind also comes alone, since any other would have SUMO read the whole file."""
    generator = Generator(seed, grid, tmp_path)
    kinds = {"scale": ["regular_flow"], "mix": generator.random.sample(Generator.OTHERS, 3)}
    chosen = [*kinds.get(kind, [kind]), "vehicles"]
    config = generator.write(chosen, grid, '<scale value="2"/>' * (kind == "scale"))
    (ours, _), theirs = counted_by_us(config), counted_by_sumo(config, generator.turns)
    assert theirs.total() > 200
    for key in ours | theirs:  # three deviations of the difference of two Poisson counts
        assert abs(ours[key] - theirs[key]) <= 3 * (ours[key] + theirs[key]) ** 0.5, key
