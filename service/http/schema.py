"""The OpenAPI schema, with the routes that FastAPI never sees."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, TypeAdapter

from service.auctions import notice_macros, notice_urls
from service.fields import MAX_BATCH
from service.http.access import is_open
from service.http.examples import add_examples
from service.http.fast import BatchRoute, FastRoute
from service.http.notice_route import METHODS, NoticeRoute


class Fault(BaseModel):
    """What is wrong with one field."""

    loc: list[str | int]
    msg: str
    type: str


class Problem(BaseModel):
    """The body of every refusal."""

    detail: str | list[Fault]


ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": description}
    for status, description in {
        401: "The API key is missing or wrong",
        403: "The key may not do this, a signature is not valid, or another site's page called",
        404: "No such thing",
        409: "It conflicts with what is stored",
        412: "The settings no longer have the tag in If-Match",
        413: "The body is too large",
        415: "The body is compressed, but not with gzip",
        422: "Malformed; names the field",
        503: "Redis is unavailable, balances are lost, or the service is overloaded",
    }.items()
}

_REF = "#/components/schemas/{model}"


def complete_schema(app: FastAPI, routes: Sequence[FastRoute[Any]]) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            schema = generate()
            for route in routes:
                if isinstance(route, NoticeRoute):
                    _add_notice_route(schema, route)
                else:
                    _add_fast_route(schema, route)
            _leave_defaults_optional(schema)
            schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
            for path, operations in schema["paths"].items():
                if not is_open(path) and not path.startswith(notice_urls.PATH):
                    for operation in operations.values():
                        operation["security"] = [{"key": []}, {}]
        add_examples(generate())
        return generate()

    app.openapi = openapi  # type: ignore[method-assign]


def _content(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _responses(status: int, success: dict[str, Any]) -> dict[str, Any]:
    problem = _content({"$ref": _REF.format(model=Problem.__name__)})
    errors = {str(code): {"description": e["description"], **problem} for code, e in ERRORS.items()}
    return {str(status): success, **errors}


def _add_fast_route(schema: dict[str, Any], route: FastRoute[Any]) -> None:
    def describe(kind: Any) -> dict[str, Any]:
        parts, shared = TypeAdapter.json_schemas(
            [(0, "validation", TypeAdapter(kind))], ref_template=_REF
        )
        schema["components"]["schemas"] |= shared.get("$defs", {})
        return parts[0, "validation"]

    request = describe(route.request_type)
    if isinstance(route, BatchRoute):
        request["maxItems"] = MAX_BATCH
    reply = {"description": "The answer", **_content(describe(route.reply_type))}
    schema["paths"][route.path] = {
        "post": {
            "summary": route.summary,
            "operationId": route.path.removeprefix("/v1/").replace("/", "_"),
            "requestBody": {"required": True, **_content(request)},
            "responses": _responses(200, reply),
        }
    }


def _add_notice_route(schema: dict[str, Any], route: NoticeRoute) -> None:
    text = {"schema": {"type": "string"}}
    macros = notice_macros.MACROS[route.purpose].items()
    parameters = [
        {"name": "token", "in": "path", "required": True, **text},
        *({"name": name, "in": "query", "description": macro, **text} for name, macro in macros),
    ]
    schema["paths"][route.path] = {
        method: {
            "summary": route.summary,
            "operationId": f"{route.purpose}_notice_{method}",
            "parameters": parameters,
            "responses": _responses(204, {"description": "Taken; do not call again"}),
        }
        for method in map(str.lower, METHODS)
    }


def _leave_defaults_optional(schema: dict[str, Any]) -> None:
    """Puts the defaults of request bodies in words: generators make a field with one required."""
    bodies = [op.get("requestBody") for path in schema["paths"].values() for op in path.values()]
    for model in _objects(bodies, schema["components"]["schemas"], set()):
        for name, field in model["properties"].items():
            if "default" in field and name not in model.get("required", ()):
                default = f"Default: `{json.dumps(field.pop('default'))}`."
                field["description"] = f"{field.get('description', '')} {default}".lstrip()


def _objects(part: Any, models: dict[str, Any], seen: set[str]) -> Iterator[dict[str, Any]]:
    """The schemas with properties that `part` holds or refers to."""
    if isinstance(part, dict):
        if part.get("type") == "object" and "properties" in part:
            yield part
        if (name := part.get("$ref", "").rpartition("/")[2]) and name not in seen:
            seen.add(name)
            yield from _objects(models[name], models, seen)
        part = list(part.values())
    if isinstance(part, list):
        for inner in part:
            yield from _objects(inner, models, seen)
