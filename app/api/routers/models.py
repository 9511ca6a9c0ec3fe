"""/models"""

import asyncio
from collections import defaultdict
from typing import Annotated

from fastapi import Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import ValidationError

from app.api import openapi
from app.api.replies.rendering import stream_parameters
from app.api.requests import table_work
from app.api.requests.body import BINARY, FORM, JSON, Body
from app.api.requests.streaming import departure_of, receive_body
from app.api.routers import PAGE_SIZE, Limit, ModelName, ModelReference, Offset, new_router
from app.api.schemas.models import (
    Alias,
    AliasTarget,
    Evaluation,
    Future,
    KeptRows,
    ModelDetail,
    ModelFile,
    ModelSummary,
)
from app.api.schemas.parameters import Parameters
from app.api.schemas.replies import Page
from app.api.schemas.rows import Fields, LabelledFields
from app.api.schemas.suggestions import SuggestFields, Suggestions
from app.api.services import Injected, Services
from app.errors import ServiceError
from app.model.answers import Question
from app.model.table_model import TableModel
from app.serving.cache import damaged
from app.serving.horizon import LONGEST_HORIZON, horizon_rows
from app.serving.limits import check_prediction
from app.serving.offload import Weight
from app.serving.placement import HEAVY_VALUES, weigh_work
from app.tables import Encoding
from models_store import paging
from models_store.names import check_name
from models_store.registry import Version

router = new_router("Models")

AliasName = Annotated[str, Path(openapi_examples={"production": {"value": "production"}})]
Horizon = Annotated[
    int,
    Query(
        ge=1,
        le=LONGEST_HORIZON,
        description="How many steps.",
        openapi_examples={"a year": {"value": 12}},
    ),
]
_SERIES = "Its name, such as `north / tea` for two group columns, or its values in JSON."
OneSeries = Annotated[str | None, Query(description=f"Only this series' latest rows. {_SERIES}")]
SomeSeries = Annotated[list[str] | None, Query(description=f"Repeat it for each series. {_SERIES}")]


@router.get("/models")
def list_models(
    services: Injected, limit: Limit = PAGE_SIZE, offset: Offset = 0
) -> Page[ModelSummary]:
    """List the newest version of each name, the most recent first."""
    return _summaries(services.registry.list_models(limit, offset), limit, offset)


@router.get("/models/{model}")
def get_model(services: Injected, model: ModelReference) -> ModelDetail:
    """Describe what was fitted, how the columns are read, and how well it predicts."""
    return _detail(services.registry.describe(model))


@router.get("/models/{name}/versions")
def list_versions(
    services: Injected, name: ModelName, limit: Limit = PAGE_SIZE, offset: Offset = 0
) -> Page[ModelSummary]:
    """List a name's versions, newest first."""
    return _summaries(services.registry.list_versions(name, limit, offset), limit, offset)


@router.get("/models/{model}/parameters", response_model=Parameters)
async def get_parameters(services: Injected, model: ModelReference) -> Response:
    """Return the fitted parameters, which are enough to recompute a prediction by hand."""
    served = await services.cache.get_current(model)
    return StreamingResponse(stream_parameters(served), media_type=JSON)


@router.post(
    "/models/{model}/evaluate",
    openapi_extra=openapi.rows_body(
        LabelledFields, {"records": {"records": openapi.EXAMPLE_RECORDS[:4]}}, labelled=True
    ),
)
async def evaluate_model(request: Request, services: Injected, model: ModelReference) -> Evaluation:
    """Score a model on labelled rows."""
    settings, served = services.settings, await services.cache.get_current(model)
    async with receive_body(request, settings, "max_predict_bytes") as body:
        if (weight := body.weight) is not Weight.HEAVY:
            weight = weigh_work(served.costs.evaluation(body.guess_rows()))
        departure = departure_of(request)
        return await services.placement.run(
            weight, table_work.evaluate_rows, served, body, settings, departure=departure
        )


@router.post(
    "/models/{model}/suggest",
    openapi_extra=openapi.json_body(
        SuggestFields.model_json_schema(),
        {"goal": "explore", "count": 2, "fixed": {"city": "Lyon"}},
    ),
)
async def suggest_runs(request: Request, services: Injected, model: ModelReference) -> Suggestions:
    """Suggest where to measure next."""
    settings, served = services.settings, await services.cache.get_current(model)
    async with receive_body(request, settings, "max_predict_bytes", media_type=JSON) as body:
        # Not in the threads that predict: a large batch takes seconds.
        weight = max(body.weight, Weight.MEDIUM)
        return await services.uploads.run(
            weight, table_work.suggest_runs, served, body, settings, departure=departure_of(request)
        )


@router.get("/models/{model}/rows")
async def get_kept_rows(
    services: Injected, model: ModelReference, limit: Limit = PAGE_SIZE, series: OneSeries = None
) -> KeptRows:
    """Return a sample of the training rows that the model holds, if it holds any."""
    served = await services.cache.get_current(model)
    return await services.uploads.run(
        Weight.MEDIUM, table_work.sample_kept_rows, served, limit, series
    )


@router.get("/models/{model}/future", response_model=Future)
async def get_future(
    request: Request,
    services: Injected,
    model: ModelReference,
    horizon: Horizon,
    series: SomeSeries = None,
) -> Response:
    """List the times that follow each series, on the table's own calendar."""
    served = await services.cache.get_current(model)
    rows = horizon_rows(served.encoding, horizon, series)
    check_prediction(served, Question(), services.settings, rows)
    weight = Weight.HEAVY if rows > HEAVY_VALUES else Weight.MEDIUM
    content = await services.placement.run(
        weight, table_work.list_future, served, horizon, series, departure=departure_of(request)
    )
    return Response(content, media_type=JSON)


@router.put(
    "/models/{name}/aliases/{alias}",
    openapi_extra=openapi.json_body(AliasTarget.model_json_schema(), {"version": 1}),
)
async def set_alias(
    request: Request, services: Injected, name: ModelName, alias: AliasName
) -> Alias:
    """Point an alias to a version, to promote it or to roll back."""
    # The body can only be JSON, so whatever curl calls it will do.
    async with receive_body(
        request, services.settings, "max_predict_bytes", media_type=JSON
    ) as body:
        version = (await services.offloader.run(body.weight, body.fields, AliasTarget)).version
    await asyncio.to_thread(services.registry.set_alias, name, alias, version)
    await services.cache.refresh()
    return Alias(name=name, alias=alias, version=version)


@router.delete("/models/{name}/aliases/{alias}", status_code=204, response_class=Response)
async def delete_alias(services: Injected, name: ModelName, alias: AliasName) -> None:
    """Remove an alias. Its version stays."""
    await asyncio.to_thread(services.registry.delete_alias, name, alias)
    await services.cache.refresh()


@router.get(
    "/models/{model}/file",
    response_class=Response,
    responses=openapi.BINARY_REPLY,
)
def export_model(services: Injected, model: ModelReference) -> Response:
    """Return the model file, which any later release can import."""
    name, version = services.registry.resolve(model)
    return Response(
        services.registry.export(f"{name}:{version}"),
        headers={"Content-Disposition": f'attachment; filename="{name}-{version}.npz"'},
        media_type=BINARY,
    )


@router.post(
    "/models/{name}/versions",
    status_code=201,
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {FORM: {"schema": openapi.form_schema(ModelFile)}},
        }
    },
)
async def import_model(
    request: Request, response: Response, services: Injected, name: ModelName
) -> ModelDetail:
    """Store an exported model file as the next version of a name."""
    check_name(name)
    if not request.headers.get("content-type", "").lower().startswith(FORM):
        raise ServiceError(
            "unsupported_media_type", f"Upload the model as the `file` of a `{FORM}` body."
        )
    async with receive_body(request, services.settings, "max_model_bytes") as body:
        body.fields(Fields)
        version = await asyncio.to_thread(_import, services, name, body)
    await services.cache.refresh()
    response.headers["Location"] = f"/models/{version.reference}"
    return _detail(version)


@router.delete("/models/{model}", status_code=204, response_class=Response)
async def delete_model(
    services: Injected, model: ModelReference, all_versions: bool = False
) -> None:
    """Delete a version, or every version of its name. An alias protects its version."""
    await asyncio.to_thread(services.registry.delete, model, all_versions=all_versions)
    await services.cache.refresh()


def _import(services: Services, name: str, body: Body) -> Version:
    return services.registry.add(name, TableModel.load(body.read_bytes(), body.max_bytes).checked())


def _summaries(page: paging.Page[Version], limit: int, offset: int) -> Page[ModelSummary]:
    items = [_summary(version) for version in page.items]
    return Page[ModelSummary](items=items, total=page.total, limit=limit, offset=offset)


def _summary(version: Version) -> ModelSummary:
    """A damaged version is listed too, so that it can be found and deleted."""
    card = version.card
    target = card and card.encoding.get("target")
    return ModelSummary(
        name=version.name,
        version=version.version,
        created_at=version.created_at,
        aliases=version.aliases,
        job_id=version.job_id,
        size_bytes=version.size_bytes,
        target=target if isinstance(target, str) else None,
        method=card.report.method if card else None,
        rows=card.rows if card else None,
        scores=card.report.validation.scores if card else None,
        warnings=card.warnings if card else [str(damaged(version.reference))],
    )


def _detail(version: Version) -> ModelDetail:
    card = version.card
    if card is None:
        raise damaged(version.reference)
    try:
        encoding = Encoding.model_validate(card.encoding)
    except ValidationError as error:
        raise damaged(version.reference) from error
    relevance = defaultdict[str, float](float)
    for column, share in zip(encoding.input_columns, card.report.relevance, strict=False):
        relevance[column] += share
    return ModelDetail(
        **dict(_summary(version)),
        encoding=encoding,
        options=card.options,
        report=card.report,
        relevance=dict(sorted(relevance.items(), key=lambda item: -item[1])),
        parent=card.parent,
        appended_rows=card.appended_rows,
        kept_rows=card.kept_rows,
        trained_by=card.trained_by,
    )
