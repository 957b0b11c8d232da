"""No test, doctest or process that they start uses the user's cache of results.

Nor does what they print depend on how long they take.
"""

import os

os.environ["MONOENV_CACHE"] = os.environ["MONOENV_PROGRESS"] = "off"
