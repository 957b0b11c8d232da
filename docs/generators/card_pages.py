"""A card for each registered env id."""

import gymnasium as gym

import monoenv


def _ids() -> list[str]:
    specs = gym.registry.values()
    return [spec.id for spec in specs if str(spec.entry_point).startswith("monoenv.")]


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
    return {env_id: _page(env_id) for env_id in _ids()}


def overview() -> str:
    rows = ["| Id | Scenario | Observation entries | Action entries |", "|---|---|--:|--:|"]
    for env_id in _ids():
        card = monoenv.describe(env_id)
        sizes = f"{len(card.observation)} | {len(card.action)}"
        rows.append(f"| [{env_id}](cards/{env_id}.md) | `{card.name}` | {sizes} |")
    return "\n".join(rows)
