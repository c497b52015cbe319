"""The rules of the layout that import-linter, which checks the layers, cannot state."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

import sysim
import sysim.optim

ROOT = Path(__file__).resolve().parents[1]


def imports(folder):
    """Each file under a folder, with the module and the names of each import of sysim in it."""
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                found = [("." * node.level + (node.module or ""), [a.name for a in node.names])]
            elif isinstance(node, ast.Import):
                found = [(alias.name, []) for alias in node.names]
            else:
                continue
            for module, names in found:
                if module.split(".")[0] in ("sysim", ""):
                    yield path.relative_to(ROOT), module, names


def test_a_package_uses_another_only_through_its_init():
    faults = []
    for path, module, names in imports("sysim"):
        parts = module.split(".")
        if parts[0] == "sysim" and parts[1:2] in ([], [path.parts[1]]):
            continue
        if module == "sysim.core.lanes":  # its short names, such as `load`, need their module
            continue
        folder = ROOT.joinpath(*parts)
        modules = [n for n in names if (folder / f"{n}.py").exists() or (folder / n).is_dir()]
        if len(parts) > 2 or parts[0] != "sysim" or modules:
            faults.append(f"{path} imports {module}")
    assert not faults, "import from the package, and list the name in its __init__.pyi"


def test_the_built_in_policies_import_the_public_api_alone():
    public = {"sysim": {*sysim.__all__, "optim"}, "sysim.optim": set(sysim.optim.__all__)}
    for path, module, names in imports("plugins"):
        assert module in public and set(names) <= public[module], path


@pytest.mark.parametrize(
    "stub", sorted(ROOT.glob("sysim/**/__init__.pyi")), ids=lambda p: p.parts[-2]
)
def test_every_listed_name_loads(stub):
    package = import_module(".".join(stub.relative_to(ROOT).parts[:-1]))
    assert package.__all__
    assert [name for name in package.__all__ if not hasattr(package, name)] == []


def test_at_most_four_modules_are_loose_at_the_root():
    loose = {path.stem for path in (ROOT / "sysim").glob("*.py")} - {"__init__", "__main__"}
    assert len(loose) <= 4, loose
