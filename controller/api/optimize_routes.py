"""The routes of the optimizers, `hybrid` and `vpn`."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Response

from controller.api.bridge import Controller, as_json
from controller.core import hybrid
from controller.core.optimizers import Triggers
from controller.core.spec import Spec, checked

router = APIRouter(prefix="/v1/optimize", tags=["Optimizers"])


class Choice(Spec):
    plan: int


class _Asked(Spec):
    apply: bool = False


@router.get("/triggers")
async def triggers(controller: Controller) -> Response:
    """Each optimizer's triggers, or null."""
    return as_json(await controller.read(lambda core: core.optimizers.triggers()))


@router.post("/{kind}")
async def optimize(
    controller: Controller, kind: str, body: Annotated[dict[str, Any] | None, Body()] = None
) -> Response:
    """Plan in a worker and show what would change. The body has `apply` and the kind's options."""
    options = body or {}
    apply = checked(_Asked, {"apply": options.pop("apply", None)}).apply
    return as_json(
        await controller.start(lambda core, reply: core.optimizers.run(kind, options, apply, reply))
    )


@router.post("/{kind}/apply")
async def apply_plan(controller: Controller, kind: str, choice: Choice) -> Response:
    """Install the plan that was last shown, unless the network has changed since."""
    return as_json(await controller.change(lambda core: core.optimizers.apply(kind, choice.plan)))


@router.delete("/hybrid")
async def clear_hybrid(controller: Controller) -> Response:
    """Delete the hybrid optimizer's LSPs."""
    return as_json(await controller.change(hybrid.clear))


@router.put("/{kind}/triggers")
async def set_triggers(controller: Controller, kind: str, triggers: Triggers) -> Response:
    return as_json(await controller.change(lambda c: c.optimizers.set_triggers(kind, triggers)))


@router.delete("/{kind}/triggers")
async def clear_triggers(controller: Controller, kind: str) -> Response:
    return as_json(await controller.change(lambda c: c.optimizers.set_triggers(kind, None)))
