"""What a member of a cluster answers while it is not the active one."""

from typing import Protocol

from starlette.datastructures import URL
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from controller.core.report.views import ClusterView, StatusView

ACTIVE_PATH = "/active"
_STATE = ("/v1/", "/metrics")


class Standing(Protocol):
    """A member of a cluster."""

    @property
    def is_active(self) -> bool: ...
    def view(self) -> ClusterView: ...
    def status(self) -> StatusView: ...


class Standby:
    """Sends requests on to the active member. Without one, it serves only the dashboard."""

    def __init__(self, app: ASGIApp, standing: Standing) -> None:
        self._app, self._standing = app, standing

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = None if self._standing.is_active else self._answer(scope)
        await (response or self._app)(scope, receive, send)

    def _answer(self, scope: Scope) -> Response | None:
        path = scope["path"]
        if path == "/v1/status" and scope["method"] == "GET":
            return JSONResponse(self._standing.status())
        view = self._standing.view()
        if view["active"] and (path == "/" or path.startswith(_STATE)):
            query = URL(scope=scope).query
            target = (
                view["active"] + scope["raw_path"].decode("latin-1") + "?" * bool(query) + query
            )
            detail = f"this member is a standby; the active one is {view['active']}"
            return JSONResponse({"detail": detail}, 307, {"Location": target})
        if path.startswith(_STATE):
            return JSONResponse({"detail": f"no controller is active: {view['problem']}"}, 503)
        return None


class ActiveProbe:
    """Tells anyone, such as another member's dashboard or a proxy, whether we are active."""

    def __init__(self, app: ASGIApp, standing: Standing) -> None:
        self._app, self._standing = app, standing

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["path"] == ACTIVE_PATH:
            headers = {"Access-Control-Allow-Origin": "*", "Cache-Control": "no-store"}
            answer = Response(None, 204 if self._standing.is_active else 503, headers)
        await answer(scope, receive, send)
