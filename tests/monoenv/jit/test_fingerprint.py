"""No change to what a kernel uses may leave its old machine code in force."""

import json
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from numba.extending import is_jitted

import monoenv
from monoenv.jit.fingerprint import fingerprint

HEAD = """from collections import namedtuple
import numpy as np
from numba.extending import register_jitable
from monoenv.jit import glue, inline, kernel
"""
FUNCTION = "@inline\ndef value():\n    return {n}"
PAIR = "Pair = namedtuple('Pair', ['', 'a b', 'b a'][{n}])"
FACTORY = "def make(n):\n    return inline(lambda: n)\nvalue = make({n})"
DIRECT = "from PACKAGE.low import value"

# How the kernel's module imports, what the kernel returns, and the modules that it imports from.
# All give {n}, which goes from 1 to 2 while the kernel's own file stays as it is.
CASES = {
    "name": (DIRECT, "value()", {"low": FUNCTION}),
    "module_from_package": (
        "from PACKAGE import x_kernels",
        "x_kernels.value()",
        {"x_kernels": FUNCTION},
    ),
    "dotted": ("import PACKAGE.low", "PACKAGE.low.value()", {"low": FUNCTION}),
    "module_alias": ("import PACKAGE.low as other", "other.value()", {"low": FUNCTION}),
    "name_alias": (DIRECT + " as other", "other()", {"low": FUNCTION}),
    "relative": ("from .low import value", "value()", {"low": FUNCTION}),
    "many_lines": ("from PACKAGE import (\n    low,\n)", "low.value()", {"low": FUNCTION}),
    "indented": (f"if True:\n    {DIRECT}", "value()", {"low": FUNCTION}),
    "star": ("from PACKAGE.low import *", "value()", {"low": FUNCTION}),
    "by_call": (
        "import importlib\nlow = importlib.import_module('PACKAGE.low')",
        "low.value()",
        {"low": FUNCTION},
    ),
    "exported": (
        "from PACKAGE import value",
        "value()",
        {"__init__": "from .low import value", "low": FUNCTION},
    ),
    "exported_lazily": (
        "import PACKAGE.low as low",
        "low.N",
        {"low": "def __getattr__(name):\n    if name != 'N': raise AttributeError\n    return {n}"},
    ),
    "modules_in_a_ring": (
        "from . import low",
        "low.other.low.N",
        {"low": "from . import other\nN = {n}", "other": "from . import low"},
    ),
    "callee": (DIRECT, "value()", {"low": FUNCTION.replace("inline", "kernel")}),
    "glue": (DIRECT, "value()", {"low": FUNCTION.replace("inline", "glue")}),
    "jitable": (DIRECT, "value()", {"low": FUNCTION.replace("inline", "register_jitable")}),
    "constant": (DIRECT, "value", {"low": "value = {n}"}),
    "constant_of_a_callee": (
        DIRECT,
        "value()",
        {"low": "from .deep import N\n@kernel\ndef value():\n    return N", "deep": "N = {n}"},
    ),
    "constant_in_a_nested_function": (DIRECT, "(lambda: value)()", {"low": "value = {n}"}),
    "long_array": (DIRECT, "value[1000]", {"low": "value = np.zeros(2000)\nvalue[1000] = {n}"}),
    "tuple": (DIRECT, "value[1][0]", {"low": "value = 0, (np.float32({n}),)"}),
    "default": (DIRECT, "value()", {"low": "@inline\ndef value(n={n}):\n    return n"}),
    "closure": (DIRECT, "value()", {"low": FACTORY}),
    "fields_of_a_constant": (DIRECT, "value.a", {"low": PAIR + "\nvalue = Pair(1, 2)"}),
    "fields_of_a_class": ("from .low import Pair", "Pair(1, 2).a", {"low": PAIR}),
    "fields_of_an_argument": (
        "from .low import Pair\n@kernel\ndef first(pair):\n    return pair.a",
        "first(Pair(1, 2))",
        {"low": PAIR},
    ),
    "enum": (DIRECT, "value.N.value", {"low": "import enum\nvalue = enum.Enum('E', dict(N={n}))"}),
}
PROBE = """import importlib, json, sys
kernels = {name: importlib.import_module(f"case_{name}.top").top for name in sys.argv[1:]}
print(json.dumps({name: [float(k()), bool(k.stats.cache_hits)] for name, k in kernels.items()}))
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Run every case twice, change it, and run it again. A result is a value and a cache hit."""
    folder = tmp_path_factory.mktemp("cases")

    def run(n):
        for name, (imports, result, modules) in CASES.items():
            package = folder / f"case_{name}"
            package.mkdir(exist_ok=True)
            top = f"{imports}\n@kernel\ndef top():\n    return {result}"
            for module, text in {"__init__": "", "top": top, **modules}.items():
                source = HEAD + text.format(n=n).replace("PACKAGE", package.name)
                (package / f"{module}.py").write_text(source)
        command = [sys.executable, "-B", "-c", PROBE, *CASES]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
        return json.loads(subprocess.check_output(command, cwd=folder, env=environment))

    return run(1), run(1), run(2)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_change_to_what_a_kernel_uses_takes_effect(runs, case):
    cached = case != "enum"  # a kind of value that the key does not know
    assert [run[case] for run in runs] == [[1, False], [1, cached], [2, False]]


def function(source, **scope):
    exec(source, scope)
    return scope["f"]


def test_comments_and_unused_globals_do_not_count():
    plain = fingerprint(function("def f(): return N", N=1))
    assert plain and plain == fingerprint(function("# note\ndef f():\n    return N", N=1, M=2))


def test_equal_constants_of_other_types_differ():
    values = 0, 0.0, -0.0, False, None, (0,), "0"
    assert len({fingerprint(function("def f(): return N", N=n)) for n in values}) == len(values)


def test_an_unknown_value_gives_no_key():
    assert fingerprint(function("def f(): return N.n", N=SimpleNamespace(n=1))) is None


def test_a_global_that_is_set_anew_gives_no_key():
    """The callee may be compiled already, and would take its old value into the caller's file."""
    callee = function("def f(): return N", N=1)
    assert fingerprint(callee)
    callee.__globals__["N"] = 2
    assert fingerprint(function("def f(): return callee()", callee=callee)) is None


def test_every_kernel_of_ours_has_a_key():
    root = Path(monoenv.__file__).parents[1]
    files = [f for top in ("monoenv", "synthesis", "agents") for f in (root / top).rglob("*.py")]
    names = [f.relative_to(root).with_suffix("").parts for f in files if "kernels" in f.name]
    values = [value for name in names for value in vars(import_module(".".join(name))).values()]
    kernels = set(filter(is_jitted, values))
    assert kernels and [kernel for kernel in kernels if not fingerprint(kernel)] == []
