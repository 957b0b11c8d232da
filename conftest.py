"""No test, doctest or process that they start uses the user's cache of results."""

import os

os.environ["MONOENV_CACHE"] = "off"
