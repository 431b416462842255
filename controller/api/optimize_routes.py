"""The routes of the optimizers, `hybrid` and `vpn`."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Response

from controller.api import reports
from controller.api.bridge import Controller, as_json
from controller.core import hybrid
from controller.core.optimizers import Triggers
from controller.core.spec import Spec, checked

router = APIRouter(prefix="/v1/optimize", tags=["Optimizers"])
_ByKind = dict[str, Triggers | None]


class Choice(Spec):
    plan: int


class _Asked(Spec):
    apply: bool = False


@router.get("/triggers", response_model=_ByKind)
async def triggers(controller: Controller) -> Response:
    """Each optimizer's triggers, or null."""
    return as_json(await controller.read(lambda core: core.optimizers.triggers()))


@router.post("/{kind}", response_model=reports.Plan)
async def optimize(
    controller: Controller, kind: str, body: Annotated[dict[str, Any] | None, Body()] = None
) -> Response:
    """Plan in a worker and show what would change. The body has `apply` and the kind's options."""
    options = body or {}
    apply = checked(_Asked, {"apply": options.pop("apply", None)}).apply
    return as_json(
        await controller.start(lambda core, reply: core.optimizers.run(kind, options, apply, reply))
    )


@router.post("/{kind}/apply", response_model=reports.Plan)
async def apply_plan(controller: Controller, kind: str, choice: Choice) -> Response:
    """Install the plan that was last shown, unless the network has changed since."""
    return as_json(await controller.change(lambda core: core.optimizers.apply(kind, choice.plan)))


@router.delete("/hybrid", response_model=reports.Deleted)
async def clear_hybrid(controller: Controller) -> Response:
    """Delete the hybrid optimizer's LSPs."""
    return as_json(await controller.change(hybrid.clear))


@router.put("/{kind}/triggers", response_model=_ByKind)
async def set_triggers(controller: Controller, kind: str, triggers: Triggers) -> Response:
    """Have the controller plan and apply by itself. `options` are those of a plan."""
    return as_json(await controller.change(lambda c: c.optimizers.set_triggers(kind, triggers)))


@router.delete("/{kind}/triggers", response_model=_ByKind)
async def clear_triggers(controller: Controller, kind: str) -> Response:
    """Run this optimizer only on request."""
    return as_json(await controller.change(lambda c: c.optimizers.set_triggers(kind, None)))
