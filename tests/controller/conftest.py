from contextlib import ExitStack

import pytest


@pytest.fixture
def serve(tmp_path_factory, monkeypatch):
    """Start a `Service`. The `mplste` fixture's commands then talk to it."""
    from tests.controller.service import Service

    with ExitStack() as stack:

        def start(network="ring:4", state=None, **options):
            service = Service(network, state or tmp_path_factory.mktemp("state"), **options)
            stack.callback(service.stop)
            service.start()
            monkeypatch.setenv("MPLSTE_API", service.url)
            monkeypatch.setenv("MPLSTE_TOKEN", service.token or "")
            return service

        yield start
