"""Rules that keep the source easy to find one's way in."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]
FOLDERS = ("wakeband", "trainer", "edge", "firmware_bridge", "cython_ext")


@pytest.fixture(scope="module")
def statements():
    """Each class and import of the source, with its file."""
    found = []
    for folder in FOLDERS:
        for path in sorted((PROJECT / folder).rglob("*")):
            if path.suffix in (".py", ".pyi"):
                name = path.relative_to(PROJECT).as_posix()
                found += [(name, each) for each in declarations(ast.parse(path.read_bytes()))]
    return found


def declarations(node):
    """Walk the statements alone, as expressions are many and can hold no class or import."""
    if isinstance(node, ast.ClassDef | ast.Import | ast.ImportFrom):
        yield node
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, block, ()):
            yield from declarations(child)


def test_no_class_name_is_used_twice(statements):
    homes = defaultdict(list)
    for path, node in statements:
        if isinstance(node, ast.ClassDef):
            homes[node.name].append(path)
    assert {"Bundle", "Gate"} <= homes.keys()
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_nothing_private_is_imported_from_skl2onnx(statements):
    names = [
        f"{getattr(node, 'module', None) or ''}.{alias.name}".lstrip(".")
        for _, node in statements
        for alias in getattr(node, "names", ())
    ]
    used = [name for name in names if name.startswith("skl2onnx")]
    assert used
    assert [name for name in used if "._" in name] == []
