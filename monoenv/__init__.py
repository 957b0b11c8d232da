"""Gymnasium environments for positive monotone systems. Importing it registers the ids."""

from typing import TYPE_CHECKING

import gymnasium

from monoenv import stl, systems
from monoenv.envs.batch import Control
from monoenv.envs.cards.describe import describe
from monoenv.errors import (
    CertificateError,
    InputError,
    MonoenvError,
    SolverError,
    SumoError,
    UncertifiedWarning,
    UndecidedError,
)
from monoenv.moved import old_names
from monoenv.scenario import Scenario
from monoenv.scenario.builder import NetworkBuilder
from monoenv.scenario.catalog import load_scenario
from monoenv.scenario.file import save_scenario

__version__ = "0.1.0"

__all__ = [
    "CertificateError",
    "Control",
    "InputError",
    "MonoenvError",
    "NetworkBuilder",
    "Scenario",
    "SolverError",
    "SumoError",
    "UncertifiedWarning",
    "UndecidedError",
    "describe",
    "load_scenario",
    "save_scenario",
    "stl",
    "systems",
]

if not TYPE_CHECKING:  # a type checker should still refuse a name that is not here
    __getattr__ = old_names(__name__)

for _id, _keywords in {
    "MonoSwitched-v0": {"scenario": "switched"},
    "MonoTraffic-v0": {"scenario": "traffic"},
    "MonoTrafficRush-v0": {"scenario": "traffic-rush"},
    "MonoSystem-v0": {"scenario": "pump", "reward": "auto"},
}.items():
    gymnasium.register(
        _id,
        entry_point="monoenv.envs.env:MonoEnv",
        vector_entry_point="monoenv.envs.vector:MonoVectorEnv",
        max_episode_steps=200,
        kwargs=_keywords,
    )
gymnasium.register(
    "MonoSumo-v0",
    entry_point="monoenv.envs.sumo.env:SumoEnv",
    vector_entry_point="monoenv.envs.sumo.env:SumoVectorEnv",
)
