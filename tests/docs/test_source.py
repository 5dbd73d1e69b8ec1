"""Rules that keep the source easy to find one's way in."""

import ast
from collections import defaultdict
from pathlib import Path

PROJECT = Path(__file__).parents[2]
FOLDERS = ("wakeband", "trainer", "edge", "firmware_bridge", "cython_ext")


def nodes(*kinds):
    for folder in FOLDERS:
        for path in sorted((PROJECT / folder).rglob("*")):
            if path.suffix in (".py", ".pyi"):
                for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                    if isinstance(node, kinds):
                        yield path.relative_to(PROJECT).as_posix(), node


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for path, node in nodes(ast.ClassDef):
        homes[node.name].append(path)
    assert {"Bundle", "Gate"} <= homes.keys()
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_nothing_private_is_imported_from_skl2onnx():
    names = [
        f"{getattr(node, 'module', None) or ''}.{alias.name}".lstrip(".")
        for _, node in nodes(ast.Import, ast.ImportFrom)
        for alias in node.names
    ]
    used = [name for name in names if name.startswith("skl2onnx")]
    assert used
    assert [name for name in used if "._" in name] == []
