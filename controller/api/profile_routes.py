"""The routes for the traffic profile."""

from fastapi import APIRouter, Response

from controller.api.bridge import Controller, as_json
from controller.core.lsp.profile import ExpectedTraffic, ProfileView

router = APIRouter(prefix="/v1", tags=["Network"])


@router.get("/profile", response_model=ProfileView)
async def profile(controller: Controller) -> Response:
    """The traffic that pbr and mira were told to expect."""
    return as_json(await controller.read(lambda core: core.profile.view()))


@router.put("/profile", response_model=ProfileView)
async def replace_profile(controller: Controller, traffic: ExpectedTraffic) -> Response:
    """Expect other traffic. LSPs stay where they are, and pbr shares out the rest anew."""
    return as_json(await controller.change(lambda core: core.profile.replace(traffic)))
