"""The REST application: its routes, and how errors become responses."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from controller.api import (
    dashboard_files,
    dashboard_routes,
    lsp_routes,
    metrics,
    network_routes,
    openapi,
    optimize_routes,
    profile_routes,
    switch_routes,
    vpn_routes,
)
from controller.api.bridge import Bridge, as_json
from controller.api.dashboard_stream import Hub
from controller.api.guard import Guard
from controller.api.standby import ActiveProbe, Standby, Standing
from controller.core.base.errors import NotFound, Unavailable
from controller.core.base.spec import explain
from controller.openflow.southbound import Switches
from controller.runtime.loop import Loop
from te_apps.request import Refused
from topologies.errors import InputError, MplsteError, unknown

_STATUSES = {InputError: 422, NotFound: 404, Unavailable: 503}
_ROUTERS = (
    lsp_routes.router,
    network_routes.router,
    switch_routes.router,
    vpn_routes.router,
    optimize_routes.router,
    profile_routes.router,
    metrics.router,
    dashboard_routes.router,
    dashboard_files.router,
)


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        openapi.complete(document)
        return document


def create_app(
    loop: Loop | None,
    switches: Switches,
    token: str | None = None,
    lab_socket: Path | None = None,
    *,
    green: bool = False,
    standing: Standing | None = None,
) -> FastAPI:
    """A member of a cluster gives its `standing`, and has a loop only once it is active."""
    app = _App(
        title="mplste",
        version=version("mplste"),
        summary="An MPLS-TE control plane for OpenFlow 1.3 switches.",
        # Both pages would load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
        responses=openapi.ERRORS,
        dependencies=[Depends(_known_query)],
    )
    app.state.switches, app.state.lab_socket, app.state.standing = switches, lab_socket, standing
    if loop:
        attach(app, loop)
    for router in _ROUTERS:
        app.include_router(router)
    if lab_socket is not None:
        app.include_router(dashboard_routes.lab_router)
    app.add_exception_handler(MplsteError, _problem)
    app.add_exception_handler(RequestValidationError, _problem)
    app.add_exception_handler(400, _problem)
    if standing:
        app.add_middleware(Standby, standing=standing)
    app.add_middleware(Guard, token=token, green=green)
    if standing:
        app.add_middleware(ActiveProbe, standing=standing)
    return app


def attach(app: FastAPI, loop: Loop) -> None:
    """From now on, requests go to this loop."""
    app.state.bridge = Bridge(loop)
    app.state.hub = Hub(app.state.bridge, lab=app.state.lab_socket is not None)


async def _known_query(request: Request) -> None:
    """A `dry_run` that a route does not have must not turn into the real thing."""
    if request.scope["path"].startswith("/v1/"):
        known = [field.alias for field in request.scope["route"].dependant.query_params]
        for key in request.query_params:
            if key not in known:
                raise InputError(unknown("query parameter", key, known))


async def _problem(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        detail = "the body is not UTF-8 JSON, or it has too long a number or too deep a nesting"
        return as_json({"detail": detail}, 422)
    if isinstance(error, RequestValidationError):
        return as_json({"detail": explain(error.errors())}, 422)
    body: dict[str, Any] = {"detail": str(error)}
    if isinstance(error, Refused):
        read = request.app.state.bridge.read
        links = await read(lambda core: core.views.links()) if error.bottlenecks else []
        body["bottlenecks"] = [link for link in links if link["id"] in error.bottlenecks]
        body["max_bps"] = error.max_bps
    status = next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 409)
    return as_json(body, status)
