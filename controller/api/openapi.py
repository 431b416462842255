"""What the schema must say beyond the routes' own types: the token, the errors and a PATCH."""

from typing import Any

from controller.api import schemas
from controller.api.guard import MAX_BODY_BYTES, MAX_PATCH_BYTES

_MEANINGS = {
    401: "The token is missing or wrong.",
    403: "The Host or Origin header names another site.",
    404: "An unknown name.",
    409: "Refused; nothing has changed.",
    413: f"The body is over {MAX_BODY_BYTES >> 20} MiB, or {MAX_PATCH_BYTES >> 20} MiB in a PATCH.",
    422: "Bad input; nothing has changed.",
    503: "The controller is stopping. A change may or may not have been stored.",
}
ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"model": schemas.Refusal if status == 409 else schemas.Problem, "description": meaning}
    for status, meaning in _MEANINGS.items()
}


def complete(document: dict[str, Any]) -> None:
    """Add to FastAPI's document in place."""
    components = document["components"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    # The empty choice is for a controller that has no token.
    document["security"] = [{"token": []}, {}]
    fields = components["schemas"]["LspSpec"]["properties"]
    components["schemas"]["LspChanges"] = {
        "type": "object",
        "properties": {name: _resettable(name, field) for name, field in fields.items()},
        "additionalProperties": False,
    }
    patch = document["paths"]["/v1/lsps/{name}"]["patch"]["requestBody"]["content"]
    patch["application/json"]["schema"] = {"$ref": "#/components/schemas/LspChanges"}


def _resettable(name: str, field: dict[str, Any]) -> dict[str, Any]:
    if name in ("name", "from", "to"):
        return field
    # A client that filled the default in would undo what was set before.
    plain = {key: value for key, value in field.items() if key != "default"}
    return {"anyOf": [plain, {"type": "null"}]}
