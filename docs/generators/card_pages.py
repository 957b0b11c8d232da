"""A card for each registered env id, and each built-in system of equations."""

import inspect
from functools import partial

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

import monoenv
from monoenv.scenario.catalog import built_in_names


def _ids() -> list[str]:
    specs = gym.registry.values()
    return [spec.id for spec in specs if str(spec.entry_point).startswith("monoenv.")]


def _of_equations() -> list[str]:
    return [name for name in built_in_names() if monoenv.load_scenario(name).system.signed]


def _needs_a_city(env_id: str) -> bool:
    return "scenario" not in gym.spec(env_id).kwargs


def _city_page(env_id: str) -> str:
    """Its entries depend on the user's city, so the page holds what all cities share."""
    make = f'env = gym.make("{env_id}", config="city.sumocfg")'
    code = f"import gymnasium as gym\nimport monoenv\n\n{make}\nprint(monoenv.describe(env))"
    text = inspect.getdoc(load_env_creator(str(gym.spec(env_id).entry_point)))
    return (
        f"# {env_id}\n\n```python\n{code}\n```\n\n"
        f"That prints the [card](../cards.md) of your city, with each entry.\n\n{text}\n"
    )


def _page(env_id: str, scenario: str = "") -> str:
    make = partial(gym.make, env_id, scenario=scenario or gym.spec(env_id).kwargs["scenario"])
    arguments = f'"{env_id}"' + f', scenario="{scenario}"' * bool(scenario)
    code = f"import gymnasium as gym\nimport monoenv\n\nenv = gym.make({arguments})"
    continuous = monoenv.describe(make(action_mode="continuous"))
    actions = continuous.to_markdown().partition("## Action\n")[2].partition("\n## ")[0]
    return (
        f"# {scenario or env_id}\n\n```python\n{code}\n```\n\n"
        "This is the card with the default [options](../environments.md). "
        "[Env cards](../cards.md) explains its terms.\n\n"
        f"{monoenv.describe(make()).to_markdown()}\n"
        f'## Continuous action\n\nWith `action_mode="continuous"`, the action is a '
        f"`{continuous.action_space}`.\n{actions}"
    )


def pages() -> dict[str, str]:
    """Return the page of each id, and of each built-in system of equations."""
    ids = {name: (_city_page if _needs_a_city(name) else _page)(name) for name in _ids()}
    return ids | {name: _page("MonoSystem-v0", name) for name in _of_equations()}


def overview() -> str:
    rows = ["| Id | Scenario | Observation entries | Action entries |", "|---|---|--:|--:|"]
    for env_id in _ids():
        cells = "Your city | | "
        if not _needs_a_city(env_id):
            card = monoenv.describe(env_id)
            cells = f"`{card.name}` | {len(card.observation)} | {len(card.action)}"
        rows.append(f"| [{env_id}](cards/{env_id}.md) | {cells} |")
    links = ", ".join(f"[`{name}`](cards/{name}.md)" for name in _of_equations())
    return "\n".join([*rows, "", f"Each built-in system of equations has one too: {links}."])
