"""Who acts: the shield, the policy interface, classical controllers and learners.

Names load on first use, so that the shield does not import torch.
"""

from typing import TYPE_CHECKING

from monoenv.lazy import lazy_exports

if TYPE_CHECKING:
    from agents.shield import Shield, VectorShield
    from agents.vec_env import SB3VecEnv

__all__ = [
    "SB3VecEnv",
    "Shield",
    "VectorShield",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "SB3VecEnv": "vec_env",
        "Shield": "shield",
        "VectorShield": "shield",
    },
)
