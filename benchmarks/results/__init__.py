"""From finished jobs to statistics and tables."""

from monoenv.moved import old_names

__getattr__ = old_names(__name__)
