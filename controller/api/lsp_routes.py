"""The routes that set up, change and show LSPs."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response

from controller.api import schemas
from controller.api.bridge import Controller, as_json
from controller.core.base.transaction import Steps
from controller.core.core import Core
from controller.core.lsp.record import Lsp
from controller.core.lsp.spec import LspSpec
from controller.core.lsp.views import LspView
from controller.core.report.verify import Trace

router = APIRouter(prefix="/v1", tags=["LSPs"])


@router.get("/lsps", response_model=list[LspView])
async def list_lsps(controller: Controller) -> Response:
    return as_json(
        await controller.read_each(
            lambda c: c.lsps.names(), lambda c, name: c.lsp_views.summary(name)
        )
    )


@router.post("/lsps", status_code=201, response_model=LspView)
async def add_lsp(controller: Controller, spec: LspSpec) -> Response:
    """Answers once the switches have confirmed the LSP."""
    made = await controller.change(
        lambda core: core.operations.add(spec), show=lambda core: core.lsp_views.detail(spec.name)
    )
    return as_json(made, 201)


@router.get("/lsps/{name}", response_model=LspView)
async def show_lsp(controller: Controller, name: str) -> Response:
    return as_json(await controller.look(lambda core: core.lsp_views.detail(name), (Lsp, name)))


@router.patch("/lsps/{name}", response_model=LspView)
async def change_lsp(
    controller: Controller, name: str, changes: Annotated[dict[str, Any], Body()]
) -> Response:
    """Takes any fields of a new LSP but its name; null resets one. Moves are make-before-break."""
    return as_json(
        await controller.change(
            lambda c: c.operations.change(name, changes), show=lambda c: c.lsp_views.detail(name)
        )
    )


@router.delete("/lsps/{name}", status_code=204)
async def delete_lsp(controller: Controller, name: str) -> None:
    await controller.change(lambda core: core.operations.delete(name))


@router.get("/lsps/{name}/trace", response_model=Trace)
async def trace_lsp(controller: Controller, name: str) -> Response:
    """The LSP's labels hop by hop, traced through the rules that the switches hold."""
    check = await controller.start(lambda core, reply: core.inspector.trace(name, reply))
    return as_json(await asyncio.to_thread(check))


@router.post("/preview", response_model=LspView)
async def preview_lsp(controller: Controller, spec: LspSpec) -> Response:
    """Where an LSP would go, or why it would be refused. Changes nothing."""
    return as_json(
        await controller.change(
            lambda core: core.operations.preview(spec, may_replace=False), dry_run=True
        )
    )


@router.post("/batch", response_model=schemas.Applied)
async def apply_batch(controller: Controller, batch: schemas.Batch) -> Response:
    """Add, change and delete many LSPs and VPNs: all of them, or none."""

    def run(core: Core) -> Steps:
        prune_lsps, prune_vpns = (batch.prune and x is not None for x in (batch.lsps, batch.vpns))
        lsps = core.operations.apply(batch.lsps or (), batch.delete, prune_lsps)
        if batch.vpns is None and not batch.delete_vpns:
            return lsps
        return core.vpn_operations.apply(batch.vpns or (), batch.delete_vpns, prune_vpns, lsps)

    report = await controller.change(run, batch.dry_run)
    return as_json(report | {"dry_run": batch.dry_run})


@router.post("/reoptimize", response_model=schemas.Reoptimized)
async def reoptimize(controller: Controller, body: schemas.Reoptimize | None = None) -> Response:
    """Move each LSP whose policy now finds it a better path."""
    asked = body or schemas.Reoptimize()
    report = await controller.change(
        lambda core: core.maintenance.reoptimize(asked.lsps), asked.dry_run
    )
    return as_json(report | {"dry_run": asked.dry_run})
