"""The routes about the network as a whole."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from controller.api import schemas
from controller.api.bridge import Controller, as_json
from controller.core.base.errors import Unavailable
from controller.core.base.events import KEPT_EVENTS, Event
from controller.core.lsp.maintenance import Drained, Forgotten
from controller.core.report.forwarding import FlowsSpec, PathView, of_flows
from controller.core.report.verify import Verdict
from controller.core.report.views import HostView, LinkView, StatusView, SwitchView

router = APIRouter(prefix="/v1", tags=["Network"])


@router.get("/status", response_model=StatusView)
async def status(request: Request, controller: Controller) -> Response:
    try:
        return as_json(await controller.read(lambda core: core.views.status()))
    except Unavailable:
        # A member of a cluster answers this even as it steps down.
        if standing := request.app.state.standing:
            return as_json(standing.status())
        raise


@router.get("/links", response_model=list[LinkView])
async def links(controller: Controller) -> Response:
    return as_json(await controller.read(lambda core: core.views.links()))


@router.post("/links/check", response_model=list[LinkView])
async def check_links(controller: Controller) -> Response:
    """Measure anew whether each link has queues, and room for labels."""
    await controller.change(lambda core: core.link_checks.check_all(), dry_run=True)
    return await links(controller)


@router.get("/switches", response_model=list[SwitchView])
async def switches(controller: Controller) -> Response:
    return as_json(await controller.read(lambda core: core.views.switches()))


@router.get("/hosts", response_model=list[HostView])
async def hosts(controller: Controller) -> Response:
    return as_json(await controller.read(lambda core: core.views.hosts()))


@router.get("/events", response_model=list[Event])
async def events(
    controller: Controller,
    after: Annotated[int, Query(ge=0, description="The id of the last event seen.")] = 0,
    subject: Annotated[str | None, Query(description="An LSP, switch or link.")] = None,
    limit: Annotated[int, Query(ge=1, le=KEPT_EVENTS, description="Keeps the newest.")] = 1000,
) -> Response:
    """What happened and why, oldest first."""
    found = await controller.read(lambda core: core.log.since(after))
    return as_json([event for event in found if subject in (None, event["subject"])][-limit:])


@router.get("/verify", response_model=Verdict)
async def verify(controller: Controller) -> Response:
    """Read the rules back, and trace every LSP, working and under each single link failure."""
    check = await controller.start(lambda core, reply: core.inspector.verify(reply))
    return as_json(await asyncio.to_thread(check))


@router.post("/paths", response_model=list[list[PathView]])
async def paths(controller: Controller, flows: FlowsSpec) -> Response:
    """For each pair of hosts, the paths that its flows take. An unknown host has none."""
    find = await controller.look(
        lambda c: of_flows(c.topology, c.neighbors, c.program, c.settings.rate_scale, flows)
    )
    return as_json(await asyncio.to_thread(find))


@router.post("/drain", response_model=Drained)
async def drain(controller: Controller, what: schemas.NodeOrLink) -> Response:
    """Move LSPs and IGP traffic off a node or a link, make-before-break."""
    return as_json(
        await controller.change(lambda c: c.maintenance.drain(what.node, what.link, True))
    )


@router.post("/undrain", response_model=Drained)
async def undrain(controller: Controller, what: schemas.NodeOrLink) -> Response:
    """Put a node or a link back in service. LSPs return when they are re-optimized."""
    return as_json(
        await controller.change(lambda c: c.maintenance.drain(what.node, what.link, False))
    )


@router.post("/forget", response_model=Forgotten)
async def forget(controller: Controller, what: schemas.NodeOrLink) -> Response:
    """Forget a switch or a link that is gone for good. One that is in use is refused."""
    # It acts only in its report, which a receipt would call too soon. A repeat finds nothing.
    unkeyed = controller.keyed(None)
    return as_json(await unkeyed.change(lambda c: c.maintenance.forget(what.node, what.link)))
