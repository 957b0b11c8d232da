"""Who acts: the shield, the policy interface, classical controllers and learners.

Names load on first use, so that the shield does not import torch.
"""

from typing import TYPE_CHECKING

from monoenv.lazy import lazy_exports

if TYPE_CHECKING:
    from agents.evaluation import evaluate
    from agents.policies import make_policy
    from agents.policy import Policy
    from agents.settings import tuned
    from agents.shield import Shield, VectorShield
    from agents.training import train
    from agents.vec_env import SB3VecEnv

__all__ = [
    "Policy",
    "SB3VecEnv",
    "Shield",
    "VectorShield",
    "evaluate",
    "make_policy",
    "train",
    "tuned",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Policy": "policy",
        "SB3VecEnv": "vec_env",
        "Shield": "shield",
        "VectorShield": "shield",
        "evaluate": "evaluation",
        "make_policy": "policies",
        "train": "training",
        "tuned": "settings",
    },
)
