"""What training stores: configs and run folders."""

from monoenv.moved import old_names

__getattr__ = old_names(__name__)
