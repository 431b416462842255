"""The routes that set up, change and show LSPs."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response

from controller.api import reports, schemas
from controller.api.bridge import Controller, as_json
from controller.core import inspection, operations, views
from controller.core.commands import Report
from controller.core.core import Core
from controller.core.spec import LspSpec
from controller.core.vpn.operations import apply_vpns

router = APIRouter(prefix="/v1", tags=["LSPs"])


@router.get("/lsps", response_model=list[schemas.Lsp])
async def list_lsps(controller: Controller) -> Response:
    return as_json(await controller.read(views.lsps))


@router.post("/lsps", status_code=201, response_model=schemas.Lsp)
async def add_lsp(controller: Controller, spec: LspSpec) -> Response:
    """Answers once the switches have confirmed the LSP."""
    return as_json(await controller.change(lambda core: operations.add_lsp(core, spec)), 201)


@router.get("/lsps/{name}", response_model=schemas.Lsp)
async def show_lsp(controller: Controller, name: str) -> Response:
    return as_json(await controller.read(lambda core: views.lsp(core, name)))


@router.patch("/lsps/{name}", response_model=schemas.Lsp)
async def change_lsp(
    controller: Controller, name: str, changes: Annotated[dict[str, Any], Body()]
) -> Response:
    """Takes any fields of a new LSP but its name; null resets one. Moves are make-before-break."""
    return as_json(await controller.change(lambda core: operations.change_lsp(core, name, changes)))


@router.delete("/lsps/{name}", status_code=204)
async def delete_lsp(controller: Controller, name: str) -> None:
    await controller.change(lambda core: operations.delete_lsp(core, name))


@router.get("/lsps/{name}/trace", response_model=reports.Trace)
async def trace_lsp(controller: Controller, name: str) -> Response:
    """The LSP's labels hop by hop, traced through the rules that the switches hold."""
    found = await controller.inspect(lambda core, done: inspection.trace_lsp(core, name, done))
    return as_json(found)


@router.post("/preview", response_model=schemas.Lsp)
async def preview_lsp(controller: Controller, spec: LspSpec) -> Response:
    """Where an LSP would go, or why it would be refused. Changes nothing."""

    def run(core: Core) -> Report:
        # A name that is taken gets the refusal that adding it would.
        taken = spec.name in core.lsps.by_name
        return (operations.add_lsp if taken else operations.preview_lsp)(core, spec)

    return as_json(await controller.change(run, dry_run=True))


@router.post("/batch", response_model=reports.Applied)
async def apply_batch(controller: Controller, batch: schemas.Batch) -> Response:
    """Add, change and delete many LSPs and VPNs: all of them, or none."""

    def run(core: Core) -> Report:
        prune_lsps, prune_vpns = (batch.prune and x is not None for x in (batch.lsps, batch.vpns))
        lsps = partial(operations.apply_lsps, core, batch.lsps or (), batch.delete, prune_lsps)
        if batch.vpns is None and not batch.delete_vpns:
            return lsps()
        return apply_vpns(core, batch.vpns or (), batch.delete_vpns, prune_vpns, lsps)

    report = await controller.change(run, batch.dry_run)
    return as_json(report | {"dry_run": batch.dry_run})


@router.post("/reoptimize", response_model=reports.Reoptimized)
async def reoptimize(controller: Controller, body: schemas.Reoptimize | None = None) -> Response:
    """Move each LSP whose policy now finds it a better path."""
    asked = body or schemas.Reoptimize()
    report = await controller.change(
        lambda core: operations.reoptimize(core, asked.lsps), asked.dry_run
    )
    return as_json(report | {"dry_run": asked.dry_run})
