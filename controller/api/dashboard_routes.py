"""The routes that the dashboard needs beyond those of the command line."""

import asyncio
from dataclasses import asdict
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Query, Request, Response
from fastapi.responses import StreamingResponse

from controller.api.bridge import Controller, as_json
from controller.core.base.errors import NotFound, Unavailable
from controller.core.base.spec import checked
from controller.core.core import Core
from controller.core.lsp.spec import LspSpec
from controller.core.report import impact
from controller.core.report.history import HistoryView
from te_apps.request import Refused
from topologies.errors import InputError, MplsteError
from topologies.model import Network

router = APIRouter(prefix="/v1", tags=["Dashboard"])
lab_router = APIRouter(prefix="/v1/lab", tags=["Lab"])

Pixels = Annotated[int, Query(ge=100, le=10_000)]


@router.get("/dashboard/stream", response_class=StreamingResponse)
async def stream(request: Request) -> Response:
    """Server-sent events: the whole state, and then what changes."""
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(request.app.state.hub.stream(), 200, headers, "text/event-stream")


@router.get("/dashboard/map")
async def node_map(controller: Controller, width: Pixels = 1000, height: Pixels = 640) -> Response:
    """Where to draw each node. The map grows beyond the size asked for if it needs the room."""
    network = await controller.read(lambda core: core.topology.network)
    return as_json(await asyncio.to_thread(_chart, network, width, height))


@router.get("/dashboard/history", response_model=HistoryView)
async def history(
    controller: Controller, link: int | None = None, lsp: str | None = None
) -> Response:
    """The last 15 minutes of a link, of an LSP, or else of the peak. An unknown LSP is idle."""
    if link is not None and lsp is not None:
        raise InputError("give a link or an LSP, not both")
    if link is not None:
        return as_json(await controller.read(lambda core: core.history.of_link(link)))
    if lsp is not None:
        return as_json(await controller.read(lambda core: core.history.of_lsp(lsp)))
    return as_json(await controller.read(lambda core: core.history.of_peak()))


@router.post("/dashboard/preview")
async def preview(controller: Controller, fields: Annotated[dict[str, Any], Body()]) -> Response:
    """As /v1/preview, for a form being filled in: a refusal is an answer, not an HTTP error."""
    try:
        spec = checked(LspSpec, fields)
        lsp = await controller.change(lambda core: core.operations.preview(spec), True)
    except Unavailable:
        raise
    except MplsteError as error:
        refusal = error if isinstance(error, Refused) else Refused(str(error))
        return as_json(
            {"refusal": str(error), "bottlenecks": refusal.bottlenecks, "max_bps": refusal.max_bps}
        )
    return as_json({"lsp": lsp})


@router.get("/links/{link}/impact")
async def link_impact(controller: Controller, link: int) -> Response:
    """What the failure of a link's cable would do: on the bypasses, and after re-routing."""
    judge = await controller.read(lambda core: impact.of_failure(core.topology, link))
    return as_json(await asyncio.to_thread(judge))


@lab_router.post("/links/{link}/{action}", status_code=204)
async def set_cable(
    controller: Controller, request: Request, link: int, action: Literal["cut", "restore"]
) -> None:
    """Pull out or plug in a link's emulated cable."""
    from topologies.emulation.control import set_link

    node, port = await controller.read(lambda core: _plug(core, link))
    await asyncio.to_thread(set_link, request.app.state.lab_socket, node, port, action == "restore")


def _plug(core: Core, link: int) -> tuple[str, int]:
    if link not in core.topology.ends:
        raise NotFound(f"no cable has been found for link {link}")
    return core.topology.network.links[link].src, core.topology.ends[link][0][1]


def _chart(network: Network, width: int, height: int) -> dict[str, Any]:
    from topologies import chart

    drawn = asdict(chart.chart(network, width, height))
    return drawn | {"radius": chart.RADIUS, "font_size": chart.FONT_SIZE}
