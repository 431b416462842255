import grimp
import networkx as nx
import pytest

PACKAGES = "topologies", "te_apps", "controller"
CORE = "controller.core"


@pytest.fixture(scope="module")
def cycles():
    """Each set of over two modules that import one another, in functions or for types too."""
    found = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=False, cache_dir=None)
    imports = nx.DiGraph({m: found.find_modules_directly_imported_by(m) for m in found.modules})
    return [sorted(part) for part in nx.strongly_connected_components(imports) if len(part) > 2]


def home_of(module):
    return CORE if f"{module}.".startswith(f"{CORE}.") else module.partition(".")[0]


@pytest.mark.parametrize(
    "package",
    [*PACKAGES, pytest.param(CORE, marks=pytest.mark.xfail(strict=True, reason="through Core"))],
)
def test_no_import_cycle_joins_more_than_two_files(cycles, package):
    assert [cycle for cycle in cycles if package in map(home_of, cycle)] == []
