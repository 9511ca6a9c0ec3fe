"""/v2: the Open Inference Protocol."""

from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import Header, Path, Request, Response

from app.api import openapi
from app.api.requests import tensors
from app.api.requests.body import JSON
from app.api.requests.streaming import departure_of, receive_body
from app.api.routers import ModelName, new_router
from app.api.routers.health import probe
from app.api.routers.predictions import prediction_response
from app.api.schemas.open_inference import (
    Datatype,
    InferenceReply,
    InferenceRequest,
    ModelMetadata,
    ModelReady,
    ServerMetadata,
    TensorMetadata,
)
from app.api.services import Injected
from app.model.answers import DEFAULT_OUTPUTS
from models_store.errors import DatabaseUnavailableError

router = new_router("Open Inference")

Version = Annotated[
    str, Path(description="A number or an alias.", openapi_examples={"first": {"value": "1"}})
]
HeaderLength = Annotated[
    int | None,
    Header(
        alias=tensors.HEADER_LENGTH,
        ge=0,
        description="Where the JSON ends, if binary tensors follow it.",
    ),
]

_DATATYPES: dict[str, Datatype] = {"number": "FP64", "boolean": "BOOL"}
_INFERENCE_BODY = openapi.json_body(
    openapi.reference(InferenceRequest),
    {
        "inputs": [
            {"name": "size", "datatype": "FP64", "shape": [2], "data": [80, 55]},
            {"name": "city", "datatype": "BYTES", "shape": [2], "data": ["Lyon", "Lille"]},
        ]
    },
)


@router.post(
    "/v2/models/{name}/infer",
    response_model=InferenceReply,
    responses=openapi.BINARY_REPLY,
    openapi_extra=_INFERENCE_BODY,
)
async def infer(
    request: Request, services: Injected, name: ModelName, header_length: HeaderLength = None
) -> Response:
    """Predict from one [n, D] tensor, or from one tensor per named column."""
    settings, served = services.settings, await services.cache.get(name)
    # Triton's client sends no Content-Type, and others call the same bytes by several names.
    async with receive_body(request, settings, "max_predict_bytes", media_type=JSON) as body:
        enquiry = tensors.TensorEnquiry(body, header_length)
        rendered = await services.placement.predict(served, enquiry, departure_of(request))
        return prediction_response(rendered)


@router.post(
    "/v2/models/{name}/versions/{version}/infer",
    response_model=InferenceReply,
    responses=openapi.BINARY_REPLY,
    openapi_extra=_INFERENCE_BODY,
)
async def infer_with_version(
    request: Request,
    services: Injected,
    name: ModelName,
    version: Version,
    header_length: HeaderLength = None,
) -> Response:
    return await infer(request, services, f"{name}:{version}", header_length)


@router.get("/v2")
async def server_metadata(request: Request) -> ServerMetadata:
    app = request.app
    return ServerMetadata(name=app.title, version=app.version, extensions=["binary_tensor_data"])


@router.get("/v2/health/live")
async def server_live() -> dict[str, bool]:
    return {"live": True}


@router.get("/v2/health/ready")
async def server_ready(services: Injected) -> dict[str, bool]:
    await probe(services.database.ping)
    return {"ready": True}


@router.get("/v2/models/{name}")
async def model_metadata(services: Injected, name: ModelName) -> ModelMetadata:
    """Describe the model's columns as input tensors."""
    served, versions = await services.cache.get(name), []
    with suppress(DatabaseUnavailableError):  # a loaded model still describes itself
        versions = await probe(partial(services.registry.version_numbers, served.name))
    return ModelMetadata(
        name=served.name,
        versions=list(map(str, versions or [served.version])),
        platform="spgp",
        inputs=[
            TensorMetadata(name=source, datatype=_DATATYPES.get(column.kind, "BYTES"), shape=[-1])
            for column in served.encoding.columns
            for source in column.sources
        ],
        outputs=[
            TensorMetadata(name=output, datatype="FP64", shape=[-1]) for output in DEFAULT_OUTPUTS
        ],
    )


@router.get("/v2/models/{name}/versions/{version}")
async def version_metadata(services: Injected, name: ModelName, version: Version) -> ModelMetadata:
    return await model_metadata(services, f"{name}:{version}")


@router.get("/v2/models/{name}/ready")
async def model_ready(services: Injected, name: ModelName) -> ModelReady:
    """Load the model, if it is not yet in memory."""
    return ModelReady(name=(await services.cache.get(name)).name, ready=True)


@router.get("/v2/models/{name}/versions/{version}/ready")
async def version_ready(services: Injected, name: ModelName, version: Version) -> ModelReady:
    return await model_ready(services, f"{name}:{version}")
