import ast
import importlib
import inspect
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import sysim
from sysim.core import _jit

PROGRAM = """\
import sys
from sysim.core._jit import kernel

@kernel()
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.fixture
def answer_and_hits(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(**variables):
        env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
        output = subprocess.check_output([sys.executable, "program.py"], cwd=tmp_path, env=env)
        return tuple(map(int, output.split()))

    return run


def test_a_damaged_cache_is_rebuilt_and_then_loads_without_the_compiler(tmp_path, answer_and_hits):
    """Importing what the compiler knows of NumPy would add a fifth to a short run's time."""
    with (tmp_path / "program.py").open("a") as program:
        program.write("print(int('numba.np.linalg' in sys.modules))\n")
    assert answer_and_hits() == (42, 0, 1)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert answer_and_hits() == (42, 0, 1)
    assert answer_and_hits() == (42, 1, 0)


UNUSED_BY_DEFAULT = (
    *("sysim.mac.detailed", "sysim.mac.tti.masks", "sysim.radio.mcs", "sysim.radio.radio_map"),
    *("sysim.optim.demand", "sysim.optim.general", "sysim.optim.sleep", "sysim.optim.subbands"),
    *("sysim.optim._bounds", "sysim.optim._exact", "sysim.optim._multiflow", "sysim.inputs"),
)


def test_a_default_run_compiles_and_imports_only_what_it_uses(tmp_path):
    program = (
        "import sys, sysim\n"
        "from numba.extending import is_jitted\n"
        "sysim.run('small', 'run.h5', overrides={'duration_s': 1.1}).summary\n"
        "ours = [vars(m) for name, m in list(sys.modules.items()) if name.startswith('sysim')]\n"
        "kernels = {v for names in ours for v in names.values() if is_jitted(v)}\n"
        "print(*(f'{k.__module__}.{k.__name__}' for k in kernels if k.signatures))\n"
        "print(*sys.modules)\n"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    compiled, imported = map(str.split, output.splitlines())
    assert any(name.startswith("sysim.mac.tti") for name in compiled)
    assert not [name for name in compiled if name.startswith(UNUSED_BY_DEFAULT)]
    assert not {"pandas", "matplotlib", "pyproj", "openpyxl", "scipy.optimize"} & set(imported)


def test_kernels_run_where_no_folder_is_writable(tmp_path, answer_and_hits):
    (blocked := tmp_path / "__pycache__").touch()  # a file, so not even root can write under it
    assert answer_and_hits(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (42, 0)
    assert not list(tmp_path.rglob("*.nbi"))


SOURCES = {
    "numbers_": "SCALE = 2\nUNUSED = 0\n",
    "tables": "import numpy as np\nOFFSETS = np.array([1, 2])\n",
    "records": "from collections import namedtuple\nPair = namedtuple('Pair', 'low high')\n",
    "helpers": """\
from sysim.core import inner
from kernels_numbers_ import SCALE

@inner
def scaled(x, extra=0):
    return SCALE * x + extra
""",
    "main": """\
import kernels_tables
from kernels_helpers import scaled
from kernels_records import Pair
from sysim.core import kernel

@kernel(allocates=False)
def answer(pair):
    return scaled(pair.low) + kernels_tables.OFFSETS[0]

result = answer(Pair(10, 20)), sum(answer.stats.cache_hits.values())
""",
}


class Project:
    """A kernel that inlines a helper, a constant and a table, each from a file of its own."""

    def __init__(self, folder):
        self.folder = folder
        for name, text in SOURCES.items():
            (folder / f"kernels_{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"kernels_{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in SOURCES:
            sys.modules.pop(f"kernels_{name}", None)

    def answer_and_hits(self):
        self.forget()
        return importlib.import_module("kernels_main").result


@pytest.fixture
def project(tmp_path, monkeypatch):
    project = Project(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert project.answer_and_hits() == (2 * 10 + 1, 0)
    yield project
    project.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("numbers_", "SCALE = 2", "SCALE = 3", 3 * 10 + 1),
        ("helpers", "SCALE * x", "SCALE + x", 2 + 10 + 1),
        ("helpers", "extra=0", "extra=5", 2 * 10 + 5 + 1),
        ("tables", "[1, 2]", "[7, 2]", 2 * 10 + 7),
        ("records", "low high", "high low", 2 * 20 + 1),
    ],
)
def test_an_edit_to_what_a_kernel_inlines_is_seen(project, name, old, new, expected):
    project.edit(name, old, new)
    assert project.answer_and_hits() == (expected, 0)
    assert project.answer_and_hits() == (expected, 1)


def test_an_edit_that_a_kernel_does_not_use_compiles_nothing(project):
    project.edit("numbers_", "UNUSED = 0", "UNUSED = 1")
    project.edit("main", "import kernels_tables", "# A comment.\nimport kernels_tables")
    assert project.answer_and_hits() == (21, 1)


def test_another_version_of_the_package_compiles_again(project, monkeypatch):
    monkeypatch.setattr("sysim._version.__version__", "99.0")
    assert project.answer_and_hits() == (21, 0)


def test_code_left_by_an_interrupted_save_is_not_served(project):
    """Numba writes its index first, so a kill can leave a new index that points to old code."""
    (code,) = project.folder.rglob("*.nbc")
    old = code.read_bytes()
    project.edit("numbers_", "SCALE = 2", "SCALE = 3")
    project.answer_and_hits()
    code.write_bytes(old)
    assert project.answer_and_hits() == (31, 0)


def test_a_cache_that_names_a_class_since_renamed_is_rebuilt(project):
    project.edit("records", "Pair", "Couple")
    project.edit("main", "Pair", "Couple")
    assert project.answer_and_hits() == (21, 0)


def test_every_kernel_has_the_same_key_in_every_process():
    program = (
        "import pkgutil, importlib, sysim\n"
        "from sysim.core import _jit\n"
        "for package in ('mac', 'optim', 'radio', 'users'):\n"
        "    path = importlib.import_module(f'sysim.{package}').__path__\n"
        "    for found in pkgutil.walk_packages(path, f'sysim.{package}.'):\n"
        "        for name, value in vars(importlib.import_module(found.name)).items():\n"
        "            if hasattr(value, 'py_func'):\n"
        "                print(found.name, name, _jit._digest(value))\n"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        ).splitlines()
        for seed in "12"
    )
    assert len(first) > 20
    assert first == second


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("caching.FunctionCache.__init__", "self py_func"),
        ("caching.FunctionCache.load_overload", "self sig target_context"),
        ("caching.FunctionCache._load_overload", "self sig target_context"),
        ("caching.FunctionCache.save_overload", "self sig data"),
        ("caching.FunctionCache._index_key", "self sig codegen"),
        ("caching.IndexDataCacheFile.__init__", "self cache_path filename_base source_stamp"),
        ("caching.IndexDataCacheFile.load", "self key"),
        ("caching.IndexDataCacheFile.save", "self key data"),
        ("codegen.JITCodeLibrary.__init__", "self codegen name"),
        ("codegen.JITCodeLibrary._finalize_specific", "self"),
        ("codegen.JITCodeLibrary._get_module_for_linking", "self"),
        ("cgutils.get_or_insert_function", "module fnty name"),
        ("base.BaseContext.make_array", "self typ"),
        ("base.BaseContext.get_dummy_value", "self"),
        ("runtime.rtsys.initialize", "ctx"),
        ("event.install_listener", "kind listener"),
    ],
)
def test_numba_still_has_the_private_functions_that_we_call(name, arguments):
    module, *path = name.split(".")
    found = importlib.import_module(f"numba.core.{module}")
    for part in path:
        found = getattr(found, part, None)
    assert found and list(inspect.signature(found).parameters) == arguments.split(), changed(name)


def test_numba_still_behaves_as_we_rely_on(project):
    heard = []
    with _jit.watch_compilation(lambda module, cached: heard.append((module, cached))):
        project.edit("numbers_", "SCALE = 2", "SCALE = 3")
        assert project.answer_and_hits() == (31, 0), changed("Cache._cache_file")
    assert ("kernels_main", True) in heard, changed("the event numba:compile")
    (code,) = sys.modules["kernels_main"].answer.overloads.values()
    assert not code.target_context.enable_nrt, changed("the option _nrt")
    assert project.answer_and_hits() == (31, 1), changed("Dispatcher._cache")


def changed(what):
    return (
        f"Numba {numba.__version__} has changed {what}, which is private and which "
        "sysim/core/_jit.py relies on. Adapt that module, or cap Numba in pyproject.toml."
    )


def test_only_one_module_reaches_into_numba():
    """Others may use `numba.njit` and the like only through it, or the cache would miss them."""
    package = Path(sysim.__file__).parent
    private = {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "py_func", "targetoptions"}
    found = []
    for path in [*package.rglob("*.py"), *(package.parent / "plugins").rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            match node:
                case ast.alias(name=name) | ast.ImportFrom(module=str(name)):
                    reaches = name.partition(".")[0] == "numba"
                case ast.keyword(arg=name) | ast.Attribute(attr=name):
                    reaches = name in private
                case _:
                    reaches = False
            if reaches and path != Path(_jit.__file__):
                found.append(f"{path}:{node.lineno} uses {name}")
    assert not found, "Use Numba through sysim/core/_jit.py alone."
