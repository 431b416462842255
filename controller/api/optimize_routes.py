"""The routes of the optimizers, `hybrid` and `vpn`."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response

from controller.api.bridge import Controller, as_json
from controller.core.apps.app import Options
from controller.core.apps.forecast import Forecast
from controller.core.apps.runner import Deleted, PlanView, Triggers
from controller.core.base.spec import Spec, checked

router = APIRouter(prefix="/v1/optimize", tags=["Optimizers"])
_ByKind = dict[str, Triggers | None]


class Choice(Spec):
    """The id of the plan to apply."""

    plan: int


class _Asked(Spec):
    apply: bool = False


@router.get("/triggers", response_model=_ByKind)
async def triggers(controller: Controller) -> Response:
    """Each optimizer's triggers, or null."""
    return as_json(await controller.read(lambda core: core.apps.triggers()))


@router.get("/forecasts", response_model=dict[str, Forecast])
async def forecasts(controller: Controller) -> Response:
    """By optimizer, the traffic that its applied plan expects, while the network is as it was."""
    return as_json(await controller.read(lambda core: core.apps.forecasts.current()))


@router.post("/{kind}", response_model=PlanView)
async def optimize(
    controller: Controller, kind: str, body: Annotated[dict[str, Any] | None, Body()] = None
) -> Response:
    """Plan in a worker and show what would change. The body has `apply` and the kind's options."""
    given = body or {}
    apply = checked(_Asked, {"apply": given.pop("apply", None)}).apply
    check = await controller.read(lambda core: core.apps.checker(kind))
    options = await asyncio.to_thread(check, given)
    return as_json(
        await controller.start(
            lambda c, reply: c.apps.run(kind, options, apply, reply, controller.once(c))
        )
    )


@router.post("/{kind}/apply", response_model=PlanView)
async def apply_plan(controller: Controller, kind: str, choice: Choice) -> Response:
    """Install the plan that was last shown, unless the network has changed since."""
    return as_json(await controller.change(lambda core: core.apps.apply(kind, choice.plan)))


@router.delete("/hybrid", response_model=Deleted)
async def clear_hybrid(controller: Controller) -> Response:
    """Delete the hybrid optimizer's LSPs."""
    return as_json(await controller.change(lambda core: core.apps.clear("hybrid")))


@router.put("/{kind}/triggers", response_model=_ByKind)
async def set_triggers(controller: Controller, kind: str, triggers: Triggers) -> Response:
    """Have the controller plan and apply by itself. `options` are those of a plan."""
    check = await controller.read(lambda core: core.apps.checker(kind, for_later=True))
    options = await asyncio.to_thread(check, triggers.options)
    return as_json(await controller.change(lambda c: c.apps.set_triggers(kind, triggers, options)))


@router.delete("/{kind}/triggers", response_model=_ByKind)
async def clear_triggers(controller: Controller, kind: str) -> Response:
    """Run this optimizer only on request."""
    return as_json(await controller.change(lambda c: c.apps.set_triggers(kind, None, Options())))
