"""The routes about the network as a whole."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from controller.api import reports, schemas
from controller.api.bridge import Controller, as_json
from controller.core import inspection, operations, views
from controller.core.events import KEPT_EVENTS

router = APIRouter(prefix="/v1", tags=["Network"])


@router.get("/status", response_model=schemas.Status)
async def status(controller: Controller) -> Response:
    return as_json(await controller.read(views.status))


@router.get("/links", response_model=list[schemas.Link])
async def links(controller: Controller) -> Response:
    return as_json(await controller.read(views.links))


@router.get("/switches", response_model=list[reports.Switch])
async def switches(controller: Controller) -> Response:
    return as_json(await controller.read(views.switches))


@router.get("/hosts", response_model=list[reports.Host])
async def hosts(controller: Controller) -> Response:
    return as_json(await controller.read(views.hosts))


@router.get("/events", response_model=list[reports.Event])
async def events(
    controller: Controller,
    after: Annotated[int, Query(ge=0, description="The id of the last event seen.")] = 0,
    subject: Annotated[str | None, Query(description="An LSP, switch or link.")] = None,
    limit: Annotated[int, Query(ge=1, le=KEPT_EVENTS, description="Keeps the newest.")] = 1000,
) -> Response:
    """What happened and why, oldest first."""
    found = await controller.read(lambda core: core.log.since(after))
    return as_json([e._asdict() for e in found if subject in (None, e.subject)][-limit:])


@router.get("/verify", response_model=reports.Verdict)
async def verify(controller: Controller) -> Response:
    """Read the rules back, and trace every LSP, working and under each single link failure."""
    return as_json(await controller.inspect(inspection.verify))


@router.post("/drain", response_model=reports.Drained)
async def drain(controller: Controller, what: schemas.Drain) -> Response:
    """Move LSPs and IGP traffic off a node or a link, make-before-break."""
    return as_json(
        await controller.change(lambda c: operations.drain(c, what.node, what.link, True))
    )


@router.post("/undrain", response_model=reports.Drained)
async def undrain(controller: Controller, what: schemas.Drain) -> Response:
    """Put a node or a link back in service. LSPs return when they are re-optimized."""
    return as_json(
        await controller.change(lambda c: operations.drain(c, what.node, what.link, False))
    )
