"""Serves the dashboard's files, which may load nothing from anywhere else."""

from functools import cache
from importlib.resources import files

from fastapi import APIRouter, Request, Response

from controller.core.base.errors import NotFound

router = APIRouter(include_in_schema=False)

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_ANY_MEMBER = "connect-src 'self' http://*:*/active https://*:*/active"
_HEADERS = {
    # With Trusted Types and no policy, the browser refuses to turn any string into markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


@router.get("/")
async def page(request: Request) -> Response:
    response = await file("index.html")
    if request.app.state.standing:
        # It asks the other members of its cluster which is active, and more may join later.
        policy = _HEADERS["Content-Security-Policy"].replace("connect-src 'self'", _ANY_MEMBER)
        response.headers["Content-Security-Policy"] = policy
    return response


@router.get("/web/{name}")
async def file(name: str) -> Response:
    kind = _TYPES.get(name.rpartition(".")[2])
    if kind is None or name not in _contents():
        raise NotFound(f"the dashboard has no file {name!r}")
    return Response(_contents()[name], headers=_HEADERS, media_type=kind)


@cache
def _contents() -> dict[str, bytes]:
    folder = files("controller") / "web"
    return {entry.name: entry.read_bytes() for entry in folder.iterdir() if entry.is_file()}
