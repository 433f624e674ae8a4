"""Imports point one way, and no two files share a name."""

import ast
import re
import sys
from collections import Counter
from pathlib import Path

import pytest

import mapie_csa

ROOT = Path(mapie_csa.__file__).parent
FILES = [path for path in sorted(ROOT.rglob("*.py")) if path != ROOT / "__init__.py"]
# From the bottom up. Each may import those beside it and those before it.
LAYERS = [
    ["core"],
    ["words", "exceptions", "parallel"],
    ["checks"],
    ["datasets", "metrics"],
    ["nuisance"],
    ["fitting"],
    ["plugin"],
    ["individuals"],
    ["analysis"],
    ["plots"],
    ["report"],
    ["ite", "study"],
    ["migrations"],
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_point_down(path):
    layer = path.relative_to(ROOT).parts[0].removesuffix(".py")
    for package, *rest in imports(path):
        if package == "mapie_csa":
            assert LEVELS[rest[0]] <= LEVELS[layer], rest
            assert {rest[0], layer} != {"ite", "study"}, "the front ends share only what lies below"
        elif layer == "core":
            assert package in ("numpy", "scipy", *sys.stdlib_module_names)


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_no_import_is_late(path):
    tree = ast.parse(path.read_text("utf-8"))
    found = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert all(node in tree.body for node in found)


@pytest.mark.parametrize("folder", ["plots", "report"])
def test_words_and_pictures_read_nothing_private(folder):
    for path in (ROOT / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr):
                assert ast.unparse(node.value) == "self", (path.name, node.attr)


def test_no_two_files_share_a_name():
    names = Counter(path.name for path in FILES if path.name != "__init__.py")
    assert max(names.values()) == 1, names.most_common(3)
