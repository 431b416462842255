"""The routes that set up, change and show VPNs."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from controller.api.bridge import Controller, as_json
from controller.core.vpn.record import Vpn
from controller.core.vpn.spec import VpnSpec
from controller.core.vpn.views import VpnView

router = APIRouter(prefix="/v1/vpns", tags=["VPNs"])

DryRun = Annotated[bool, Query(description="Only show where it would go.")]


@router.get("", response_model=list[VpnView])
async def list_vpns(controller: Controller) -> Response:
    return as_json(
        await controller.read_each(
            lambda c: sorted(c.vpns.by_name), lambda c, name: c.vpn_views.detail(name)
        )
    )


@router.post("", status_code=201, response_model=VpnView)
async def add_vpn(controller: Controller, spec: VpnSpec, dry_run: DryRun = False) -> Response:
    """Answers once the switches have confirmed the VPN. One that does not fit is refused whole."""
    made = await controller.change(
        lambda core: core.vpn_operations.add(spec, dry_run),
        dry_run,
        show=lambda core: core.vpn_views.detail(spec.name),
    )
    return as_json(made, 200 if dry_run else 201)


@router.get("/{name}", response_model=VpnView)
async def show_vpn(controller: Controller, name: str) -> Response:
    return as_json(await controller.look(lambda core: core.vpn_views.detail(name), (Vpn, name)))


@router.put("/{name}", response_model=VpnView)
async def replace_vpn(
    controller: Controller, name: str, spec: VpnSpec, dry_run: DryRun = False
) -> Response:
    """Make an existing VPN so. Sites and demands that stay the same lose no packet."""
    return as_json(
        await controller.change(
            lambda c: c.vpn_operations.replace(name, spec, dry_run),
            dry_run,
            show=lambda c: c.vpn_views.detail(name),
        )
    )


@router.delete("/{name}", status_code=204)
async def delete_vpn(controller: Controller, name: str) -> None:
    await controller.change(lambda core: core.vpn_operations.delete(name))
