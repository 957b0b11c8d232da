"""A card for each registered env id."""

import inspect

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

import monoenv


def _ids() -> list[str]:
    specs = gym.registry.values()
    return [spec.id for spec in specs if str(spec.entry_point).startswith("monoenv.")]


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


def _page(env_id: str) -> str:
    code = f'import gymnasium as gym\nimport monoenv\n\nenv = gym.make("{env_id}")'
    continuous = monoenv.describe(gym.make(env_id, action_mode="continuous"))
    actions = continuous.to_markdown().partition("## Action\n")[2].partition("\n## ")[0]
    return (
        f"# {env_id}\n\n```python\n{code}\n```\n\n"
        "This is the card with the default [options](../environments.md). "
        "[Env cards](../cards.md) explains its terms.\n\n"
        f"{monoenv.describe(env_id).to_markdown()}\n"
        f'## Continuous action\n\nWith `action_mode="continuous"`, the action is a '
        f"`{continuous.action_space}`.\n{actions}"
    )


def pages() -> dict[str, str]:
    """Return each id's page."""
    return {name: (_city_page if _needs_a_city(name) else _page)(name) for name in _ids()}


def overview() -> str:
    rows = ["| Id | Scenario | Observation entries | Action entries |", "|---|---|--:|--:|"]
    for env_id in _ids():
        cells = "Your city | | "
        if not _needs_a_city(env_id):
            card = monoenv.describe(env_id)
            cells = f"`{card.name}` | {len(card.observation)} | {len(card.action)}"
        rows.append(f"| [{env_id}](cards/{env_id}.md) | {cells} |")
    return "\n".join(rows)
