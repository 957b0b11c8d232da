"""The quick experiment that `monoenv bench SCENARIO` runs, sized to the scenario."""

from agents.training.settings import tuned
from benchmarks.experiment.experiment import SHIELD, Experiment, Learner
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from monoenv.systems import TrafficNetwork

_STEPS = 400_000
_LEAST_STEPS = 40_000
_LOOKAHEAD = 100  # at the edge of capacity, queues hardly drain and rollouts run to the limit
_FULL_SIZE = 64  # past this many variables, training is cut in proportion
_TEST_WORK = 400_000  # variables × steps, over the episodes of one trial
_MPC_WORK = 20_000  # the same, over one episode


def quick_experiment(scenario: ScenarioLike = "traffic") -> Experiment:
    """Compare the baselines with one seed of PPO, trained behind the shield and without it.

    >>> list(quick_experiment("switched").policies)
    ['timetable', 'mpc', 'random', 'random+shield']
    """
    world = load_scenario(scenario)
    size, choices = len(world.system.state_names), world.system.controls.choices
    work = size * world.episode_steps
    proved, plain, notes = ["timetable"], ["random"], []
    if work <= _MPC_WORK:
        proved.append("mpc")
    else:
        notes.append("MPC is left out, as it is slow at this size. Add it with --policy mpc.")
    if isinstance(world.system, TrafficNetwork):
        plain = ["max-pressure", "longest-queue", *plain]
        if all(len(choice.options) <= 2 and not choice.timed for choice in choices):
            plain.insert(2, "2-cycle")
    names = [*proved, *(name + suffix for name in plain for suffix in ("", SHIELD))]
    steps = max(_LEAST_STEPS, _STEPS * _FULL_SIZE // max(size, _FULL_SIZE))
    return Experiment(
        name=world.name,
        scenario=world,
        policies={name: name.removesuffix(SHIELD) for name in names},
        learners=tuple(
            Learner(tuned("ppo", steps=steps, shield=on, lookahead=_LOOKAHEAD))
            for on in (True, False)
        ),
        episodes=min(max(_TEST_WORK // work, 5), 20),
        mpc={"robustness_weight": 0, "discount": 1},  # the table ranks by delay
        notes=tuple(notes),
    )
