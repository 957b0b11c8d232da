"""Scenarios from the files that users already have: CityFlow, SUMO, CSV tables and counts."""

from monoenv.importers.convert import ImportOptions
from monoenv.importers.counts.city import import_counts
from monoenv.importers.simulators import import_cityflow, import_sumo
from monoenv.importers.tables import import_csv

__all__ = ["ImportOptions", "import_cityflow", "import_counts", "import_csv", "import_sumo"]
