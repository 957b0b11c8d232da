"""The quick experiment that `monoenv bench SCENARIO` runs, sized to the scenario."""

import math

from agents.environments import load_world
from agents.runs.settings import SHARED, tuned
from benchmarks.experiment.experiment import Experiment, Learner, by_name, with_and_without_shield
from monoenv.envs.sumo.city import SumoCity
from monoenv.scenario.catalog import ScenarioLike
from monoenv.systems import TrafficNetwork

_STEPS = 400_000
_LEAST_STEPS = 40_000
LOOKAHEAD = 100  # at the edge of capacity, queues hardly drain and rollouts run to the limit
_FULL_SIZE = 64  # past this many variables, training is cut in proportion
_FLAT_SIZE = 128  # a flat network learns no more variables than this in time
_FLAT_PLANS = 2**20  # nor more combinations of phases
_SUMO_EPISODES = 5
_TEST_WORK = 400_000  # variables × steps, over the episodes of one trial
_MPC_WORK = 20_000  # the same, over one episode


def _in_sumo(city: SumoCity) -> Experiment:
    plain = ("max-pressure", "longest-queue", "pretrained", "random")
    names = ["own", "actuated", "webster", "coordinated", "timetable", "max-wave"]
    names += ["alinea"] * bool(city.meters) + with_and_without_shield(plain)
    return Experiment(
        name=city.scenario.name,
        scenario=city.scenario,
        policies=by_name(names),
        learners=(Learner(tuned(SHARED, lookahead=LOOKAHEAD)),),
        episodes=_SUMO_EPISODES,
        notes=(f"{SHARED} is trained in the model, and tested in SUMO.",),
        city=city,
    )


def quick_experiment(scenario: ScenarioLike | SumoCity = "traffic") -> Experiment:
    """Compare the baselines with one seed of each learner that suits the scenario.

    >>> list(quick_experiment("switched").policies)
    ['timetable', 'mpc', 'random', 'random+shield']
    """
    if isinstance(world := load_world(scenario), SumoCity):
        return _in_sumo(world)
    size, choices = len(world.system.state_names), world.system.controls.choices
    work = size * world.episode_steps
    proved, plain, notes = ["timetable"], ["random"], []
    if world.system.signed:
        proved = ["certified"]
    elif work <= _MPC_WORK:
        proved.append("mpc")
    else:
        notes.append("MPC is left out, as it is slow at this size. Add it with --policy mpc.")
    steps = max(_LEAST_STEPS, _STEPS * _FULL_SIZE // max(size, _FULL_SIZE))
    learners = [tuned("ppo", steps=steps, shield=on, lookahead=LOOKAHEAD) for on in (True, False)]
    if isinstance(world.system, TrafficNetwork):
        plain = ["max-pressure", "longest-queue", "pretrained", *plain]
        if any(choice.timed for choice in choices):
            plain.insert(1, "max-pressure-tuned")
        elif all(len(choice.options) <= 2 for choice in choices):
            plain.insert(2, "2-cycle")
        if size > _FLAT_SIZE or math.prod(len(choice.options) for choice in choices) > _FLAT_PLANS:
            learners = []
            notes.append(
                "PPO with one flat network is left out, as it cannot learn a network of this size "
                "in minutes. Add it in an experiment file."
            )
        learners.append(tuned(SHARED, lookahead=LOOKAHEAD))
    names = [*proved, *with_and_without_shield(plain)]
    return Experiment(
        name=world.name,
        scenario=world,
        policies=by_name(names),
        learners=tuple(map(Learner, learners)),
        episodes=min(max(_TEST_WORK // work, 5), 20),
        mpc={"robustness_weight": 0, "discount": 1},  # the table ranks by delay
        notes=tuple(notes),
    )
