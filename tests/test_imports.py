import grimp
import networkx as nx
import pytest

PACKAGES = "topologies", "te_apps", "controller"


@pytest.fixture(scope="module")
def cycles():
    """Each set of over two modules that import one another, in functions or for types too."""
    found = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=False, cache_dir=None)
    imports = nx.DiGraph({m: found.find_modules_directly_imported_by(m) for m in found.modules})
    return [sorted(part) for part in nx.strongly_connected_components(imports) if len(part) > 2]


def test_no_import_cycle_joins_more_than_two_files(cycles):
    assert cycles == []
