"""The OpenAPI schema, with the routes that FastAPI never sees."""

from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, TypeAdapter

from service.auctions import notice_urls
from service.fields import MAX_BATCH
from service.http.dispatch import OPEN_PATHS
from service.http.fast import BatchRoute, FastRoute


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
        403: "A signature is not valid, or a page of another site called",
        404: "No such thing",
        409: "It conflicts with what is stored",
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
            _add_fast_routes(schema, routes)
            _add_notice_routes(schema)
            schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
            for path, operations in schema["paths"].items():
                if path not in OPEN_PATHS and not path.startswith(notice_urls.PATH):
                    for operation in operations.values():
                        operation["security"] = [{"key": []}, {}]
        return generate()

    app.openapi = openapi  # type: ignore[method-assign]


def _content(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _responses(status: int, success: dict[str, Any]) -> dict[str, Any]:
    problem = _content({"$ref": _REF.format(model=Problem.__name__)})
    errors = {str(code): {"description": e["description"], **problem} for code, e in ERRORS.items()}
    return {str(status): success, **errors}


def _add_fast_routes(schema: dict[str, Any], routes: Sequence[FastRoute[Any]]) -> None:
    def describe(kind: Any) -> dict[str, Any]:
        parts, shared = TypeAdapter.json_schemas(
            [(0, "validation", TypeAdapter(kind))], ref_template=_REF
        )
        schema["components"]["schemas"] |= shared.get("$defs", {})
        return parts[0, "validation"]

    for route in routes:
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


def _add_notice_routes(schema: dict[str, Any]) -> None:
    text = {"schema": {"type": "string"}}
    for purpose, query in notice_urls.MACROS.items():
        macros = [pair.split("=") for pair in query.split("&")]
        parameters = [
            {"name": "token", "in": "path", "required": True, **text},
            *(
                {"name": name, "in": "query", "description": macro, **text}
                for name, macro in macros
            ),
        ]
        schema["paths"][f"{notice_urls.PATH}/{purpose}/{{token}}"] = {
            method: {
                "summary": f"An exchange's {purpose} notice, at the signed URL of a bid",
                "operationId": f"{purpose}_notice_{method}",
                "parameters": parameters,
                "responses": _responses(204, {"description": "Taken; do not call again"}),
            }
            for method in ("get", "post")
        }
