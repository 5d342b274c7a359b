"""Imports point down the table of rooms in docs/architecture.md, and never form a circle."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "copulamodels"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports(path):
    """The package's modules that a file imports: at its top, in a function or for its types."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("copulamodels") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (
            node.level or node.module.startswith("copulamodels")
        ):
            assert not node.level
            for alias in node.names:
                name = f"{node.module}.{alias.name}".removeprefix("copulamodels.")
                yield name if name in MODULES else name.rpartition(".")[0]


def test_imports_point_down_the_rooms():
    table = (
        (ROOT / "docs" / "architecture.md")
        .read_text("utf-8")
        .partition("| room |")[2]
        .partition("\n\n")[0]
    )
    cells = [line.split("|")[1] for line in table.splitlines()[2:]]
    rooms = [room for cell in cells for room in re.findall(r"`(\w+)(?:/|\.py)`", cell)]
    assert set(rooms) == {name.partition(".")[0] for name in MODULES}
    upward = [
        (name, imported)
        for name, path in MODULES.items()
        for imported in imports(path)
        if rooms.index(imported.partition(".")[0]) < rooms.index(name.partition(".")[0])
    ]
    assert not upward


def test_no_modules_form_a_circle():
    graph = {name: set(imports(path)) for name, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
