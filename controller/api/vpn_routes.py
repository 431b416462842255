"""The routes that set up, change and show VPNs."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from controller.api import schemas
from controller.api.bridge import Controller, as_json
from controller.core.vpn import operations, views
from controller.core.vpn.spec import VpnSpec

router = APIRouter(prefix="/v1/vpns", tags=["VPNs"])

DryRun = Annotated[bool, Query(description="Only show where it would go.")]


@router.get("", response_model=list[schemas.Vpn])
async def list_vpns(controller: Controller) -> Response:
    return as_json(await controller.read(views.vpns))


@router.post("", status_code=201, response_model=schemas.Vpn)
async def add_vpn(controller: Controller, spec: VpnSpec, dry_run: DryRun = False) -> Response:
    """Answers once the switches have confirmed the VPN. One that does not fit is refused whole."""
    made = await controller.change(lambda core: operations.add_vpn(core, spec, dry_run), dry_run)
    return as_json(made, 200 if dry_run else 201)


@router.get("/{name}", response_model=schemas.Vpn)
async def show_vpn(controller: Controller, name: str) -> Response:
    return as_json(await controller.read(lambda core: views.vpn(core, name)))


@router.put("/{name}", response_model=schemas.Vpn)
async def replace_vpn(
    controller: Controller, name: str, spec: VpnSpec, dry_run: DryRun = False
) -> Response:
    """Make an existing VPN so. Sites and demands that stay the same lose no packet."""
    return as_json(
        await controller.change(lambda c: operations.replace_vpn(c, name, spec, dry_run), dry_run)
    )


@router.delete("/{name}", status_code=204)
async def delete_vpn(controller: Controller, name: str) -> None:
    await controller.change(lambda core: operations.delete_vpn(core, name))
