"""Refuse a numba that this package was not tested with, because it uses numba's private parts."""

import re

import numba

LOWEST, TOO_NEW = (0, 61), (0, 69)
REQUIREMENT = "numba>={}.{},<{}.{}".format(*LOWEST, *TOO_NEW)

if not LOWEST <= tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) < TOO_NEW:
    raise ImportError(
        f"monoenv needs {REQUIREMENT}, and numba {numba.__version__} is installed. Another version "
        f'could compile its kernels wrongly. Run: pip install "{REQUIREMENT}"'
    )
