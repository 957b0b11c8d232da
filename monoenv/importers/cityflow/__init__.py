"""CityFlow's config, roadnet and flow files, read as CityFlow reads them."""

from monoenv.importers.cityflow.config import read_config, read_interval
from monoenv.importers.cityflow.flows import read_flows
from monoenv.importers.cityflow.roadnet import read_roadnet

__all__ = ["read_config", "read_flows", "read_interval", "read_roadnet"]
