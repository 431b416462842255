"""The routes for the traffic profile."""

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from controller.api.bridge import Controller, as_json
from controller.core import expected

router = APIRouter(prefix="/v1", tags=["Network"])


class ProfileEntry(BaseModel):
    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    bandwidth_bps: int
    service_class: str | None = Field(alias="class")


class TrafficProfile(BaseModel):
    demands: list[ProfileEntry]


@router.get("/profile", response_model=TrafficProfile)
async def profile(controller: Controller) -> Response:
    """The traffic that pbr and mira were told to expect."""
    return as_json(await controller.read(expected.view))


@router.put("/profile", response_model=TrafficProfile)
async def replace_profile(controller: Controller, traffic: expected.ExpectedTraffic) -> Response:
    """Expect other traffic. LSPs stay where they are, and pbr shares out the rest anew."""
    return as_json(await controller.change(lambda core: expected.replace(core, traffic)))
