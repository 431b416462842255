"""The route that tries rules on the switches."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from controller.api.bridge import Controller, as_json
from controller.core.report.switch_check import CheckView, check_switches

router = APIRouter(prefix="/v1", tags=["Network"])


@router.post("/switches/check", response_model=CheckView)
async def check(
    controller: Controller,
    switch: Annotated[str | None, Query(description="Only this one.")] = None,
) -> Response:
    """Add a sample of each kind of rule that no packet matches, read it back, and delete it."""
    return as_json(
        await controller.start(
            lambda core, reply: check_switches(core.topology, core.sync, switch, reply)
        )
    )
