"""What makes a start and an episode cheaper changes no result."""

import pytest
from live_runs import SEED, make, plain, played

from monoenv import SumoError, load_scenario
from monoenv.envs.sumo.city import open_city
from monoenv.importers import import_sumo
from monoenv.sumo.run.bulk import on_the_roads
from synthesis import verify
from synthesis.purpose import certificate_for

pytest.importorskip("libsumo")
LANE, SPEED, TIME_LOSS = 0x51, 0x40, 0x8C
ROUTES = ("NC CS", "WC CE", "SC CE", "EC CW", "NC CE")


def with_traffic(cases, lines):
    (cases / "base.rou.xml").write_text("<routes>\n" + "\n".join(lines) + "\n</routes>")
    return cases / "base.sumocfg"


def vehicle(name, depart, edges, inside=""):
    return f'<vehicle id="{name}" depart="{depart}"><route edges="{edges}"/>{inside}</vehicle>'


def test_one_message_gives_what_the_client_gives_for_each_vehicle(cases):
    lines = [vehicle("ä" * (k % 3) + str(k), k, ROUTES[k % 5]) for k in range(60)]
    with make(with_traffic(cases, lines), traci=True) as env:
        env.reset(seed=0)
        episode = env.unwrapped.simulator.episodes[0]
        sumo, sizes = episode.session.sumo, []
        for _ in range(5):
            getters = sumo.vehicle.getLaneID, sumo.vehicle.getSpeed, sumo.vehicle.getTimeLoss
            each = {k: tuple(get(k) for get in getters) for k in sumo.vehicle.getIDList()}
            assert on_the_roads(sumo, (LANE, SPEED, TIME_LOSS), episode.now) == each
            sizes.append(len(each))
            env.step([0])
        assert sizes[0] == 0 and sizes[-1] > 10
        with pytest.raises(SumoError, match="not what was asked for"):
            on_the_roads(sumo, (LANE, LANE), episode.now)


def test_the_waits_to_enter_are_sumos_own(cases):
    lines = ['<flow id="f" from="WC" to="CE" begin="0" end="600" period="0.7"/>']
    lines += [vehicle(k, 0.3 * k, "NC CS") for k in range(300)]
    with make(with_traffic(cases, lines), sumo_args=["--step-length", "0.5"]) as env:
        env.reset(seed=0)
        episode = env.unwrapped.simulator.episodes[0]
        for _ in range(10):
            env.step([0])
            names = episode.session.sumo.simulation.getPendingVehicles()
            theirs = list(map(episode.session.sumo.vehicle.getDepartDelay, names))
            assert list(episode._dropped.waits(names)) == theirs
        assert len(theirs) > 200


def test_the_rest_of_a_day_is_not_loaded_and_the_run_is_that_of_all_the_files(cases):
    times = [*range(0, 500, 5), 700, *range(500, 590, 5), *range(601, 3000, 2)]
    config = with_traffic(cases, [vehicle(k, t, ROUTES[k % 5]) for k, t in enumerate(times)])
    assert open_city(config).files["routes.xml"].count(b"<vehicle") == 119
    with make(config, programs="own") as env:
        loss = played(env, SEED)[-1][2]["time_loss"]
    assert loss == pytest.approx(plain(config, "--route-steps=0")[0], abs=0.015)


@pytest.mark.parametrize("stale", [False, True])
def test_stops_on_given_routes_need_no_run_of_sumo_for_the_same_model(cases, stale):
    stop = '<stop edge="CE" duration="9"/>'
    lines = ['<vType id="bus" vClass="bus"/>', f'<route id="line" edges="WC CE">{stop}</route>']
    lines += ['<flow id="f" type="bus" route="line" begin="3" end="900" period="41"/>']
    lines += [vehicle(k, 700 - 7 * k, ROUTES[k % 5], stop * (k % 5 == 2)) for k in range(100)]
    lines += [vehicle("old", 5, "NC CS").replace("<vehicle", '<vehicle type="gone"')] * stale
    config = with_traffic(cases, lines)
    if stale:  # SUMO has the last word on what our reader refuses
        with pytest.raises(ValueError, match=r"SUMO stopped.*'gone'"):
            import_sumo(config)
        return
    ours = import_sumo(config)
    theirs = import_sumo(with_traffic(cases, [*lines, '<rerouter id="idle" edges="CS"/>']))
    said = [" ".join(scenario.source["notes"]) for scenario in (ours, theirs)]
    assert ["SUMO produced" in notes for notes in said] == [False, True]
    assert "at stops is left out" in said[0]
    assert (ours.fingerprint, ours.recorded) == (theirs.fingerprint, theirs.recorded)


def test_a_brief_search_finds_nearly_the_largest_share():
    scenario = load_scenario("traffic").with_demand(2)
    brief, best = (certificate_for(scenario, "shield", partly=True, thorough=t) for t in (0, 1))
    verify(brief.certificate)
    assert 0.95 * best.share <= brief.share < 1
    assert brief.certificate.scenario.fingerprint == scenario.with_demand(brief.share).fingerprint
