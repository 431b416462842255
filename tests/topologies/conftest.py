from pathlib import Path

import pytest

from topologies import load_demands, load_network


@pytest.fixture(scope="session")
def samples():
    """One small network and its demands, in every format."""
    return Path(__file__).parent / "samples"


@pytest.fixture
def notes():
    return []


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes under a name that gives no hint of the format."""

    def save(content, name="input"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def network_of(saved, notes):
    return lambda content, **options: load_network(saved(content), notify=notes.append, **options)


@pytest.fixture(scope="session")
def sample_network(samples):
    return load_network(samples / "net.yaml")


@pytest.fixture
def demands_of(saved, notes, sample_network):
    """Read demands between the nodes of the sample network, as (from, to, bit/s)."""

    def read(content, **options):
        found = load_demands(saved(content), sample_network, notify=notes.append, **options)
        return [(demand.src, demand.dst, demand.bandwidth_bps) for demand in found]

    return read
