"""Imports run one way, as docs/architecture.md lists the layers."""

import ast
import re
from graphlib import TopologicalSorter

from helpers import ROOT

PACKAGE = ROOT / "mzpeak_sql"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mzpeak_sql"):
            base = node.module.removeprefix("mzpeak_sql").lstrip(".")
            yield from (
                inner if (inner := f"{base}.{name.name}".lstrip(".")) in MODULES else base
                for name in node.names
            )
        elif isinstance(node, ast.Import) and any(name.name == "duckdb" for name in node.names):
            yield "duckdb"


GRAPH = {name: set(imports(path)) for name, path in MODULES.items() if not name.startswith("__")}


def test_no_module_imports_one_of_a_higher_layer():
    listed = re.findall(r"(?m)^\| (\d+) \| (.*?) \|", (ROOT / "docs" / "architecture.md").read_text())
    layers = {
        name.strip("/").replace("/", "."): int(number)
        for number, names in listed
        for name in re.findall(r"`([\w/]+)`", names)
    }
    layers["duckdb"] = layers["engine"]

    def find_layer(module):
        """The most specific entry of the table counts."""
        return layers[max((name for name in layers if f"{module}.".startswith(f"{name}.")), key=len)]

    upward = [
        (name, other)
        for name, others in GRAPH.items()
        for other in others
        if find_layer(other) > find_layer(name)
    ]
    assert upward == []


def test_no_cycles():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(GRAPH) + 1


def test_every_path_that_the_page_names_exists():
    page = (ROOT / "docs" / "architecture.md").read_text()
    words = {word for span in re.findall(r"`([^`]+)`", page) for word in span.split()}
    paths = {word for word in words if ("/" in word or word.endswith(".py")) and not word.startswith("../")}
    assert "api/statements.py" in paths
    # The table of layers names modules without their suffix.
    forms = {path: (ROOT / path, PACKAGE / path, PACKAGE / f"{path}.py") for path in paths}
    assert [path for path, places in forms.items() if not any(place.exists() for place in places)] == []
