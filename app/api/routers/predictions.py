"""/predict"""

from functools import lru_cache

from fastapi import Request, Response

from app.api import answering, openapi
from app.api.answering import Rendered
from app.api.body import CSV, JSON, Body
from app.api.headers import headers_of
from app.api.offload import Weight
from app.api.receiving import receive_body
from app.api.routers import ModelReference, new_router
from app.api.schemas.prediction import PredictFields, Predictions
from app.api.services import Services, services_of
from app.errors import ServiceError
from app.serving.metrics import PREDICTED_ROWS
from app.serving.prediction import encode

# `ShortcutMiddleware` calls these endpoints, so they take nothing but the request and its path.
router = new_router("Predictions")

_EXAMPLES: dict[str, openapi.Document] = {
    "records": {"records": [{"size": 80, "city": "Lyon"}], "interval": 0.9},
    "arrays": {"X": [[80, "Lyon"], [55, "Lille"]], "columns": ["size", "city"]},
    "gradient and samples": {
        "records": [{"size": 80, "city": "Lyon"}, {"size": 85, "city": "Lyon"}],
        "outputs": ["mean", "mean_gradient", "covariance"],
        "samples": 3,
        "seed": 1,
    },
}
_AS_CSV: dict[int | str, openapi.Document] = {
    200: {"content": {CSV: {"schema": {"type": "string"}}}}
}


@router.post(
    "/predict/{model}",
    response_model=Predictions,
    responses=_AS_CSV,
    openapi_extra=openapi.with_csv_body(
        openapi.rows_body(PredictFields, _EXAMPLES), PredictFields, "size,city\n80,Lyon\n"
    ),
)
async def predict_with_model(request: Request, model: ModelReference) -> Response:
    """Predict each row. With `Accept: text/csv`, the reply is a table too."""
    return await _predict(request, model)


@router.post(
    "/predict",
    response_model=Predictions,
    responses=_AS_CSV,
    openapi_extra=openapi.rows_body(
        PredictFields,
        {name: {"model": openapi.EXAMPLE_MODEL} | body for name, body in _EXAMPLES.items()},
    ),
)
async def predict(request: Request) -> Response:
    """Predict each row, with the `model` that the body names."""
    return await _predict(request, None)


async def _predict(request: Request, in_path: str | None) -> Response:
    services = await services_of(request)
    as_csv = _prefers_csv(headers_of(request.scope).get("accept", ""))
    async with receive_body(request, services.settings, "max_predict_bytes") as body:
        return prediction_response(await _answer(services, body, in_path, as_csv))


async def _answer(services: Services, body: Body, in_path: str | None, as_csv: bool) -> Rendered:
    run, settings, weight = services.offloader.run, services.settings, body.weight
    if in_path and weight is Weight.HEAVY:  # one trip to the helper, and one parse
        served = await services.cache.get(in_path)
        work = answering.answer_unread_rows
        return await run(weight, work, body, in_path, served, as_csv, settings)
    if body.is_json and weight is Weight.HEAVY:
        fields = await run(weight, answering.read_fields, body, in_path)
    else:  # parsing JSON holds the interpreter, so a thread would spare the loop nothing
        fields = answering.read_fields(body, in_path)
    reference = in_path or fields.model
    if reference is None:
        raise ServiceError(
            422, "missing_model", "Name the model in a `model` field, or post to /predict/NAME."
        )
    served = await services.cache.get(reference)
    question = fields.question
    if weight is not Weight.HEAVY:
        weight = max(weight, answering.weigh(question, body.guess_rows(), served))
    if weight is not Weight.LIGHT or question.is_joint:
        return await run(weight, answering.answer_rows, body, fields, served, as_csv, settings)
    rows = encode(served, body.table(fields, settings), fields.read_options, question, settings)
    answer = await services.batcher.answer(served, rows, question)
    return answering.render(served, answer, question, as_csv)


def prediction_response(rendered: Rendered) -> Response:
    PREDICTED_ROWS.inc(rendered.rows)
    return Response(rendered.content, headers=rendered.headers, media_type=rendered.media_type)


@lru_cache(maxsize=64)
def _prefers_csv(accept: str) -> bool:
    """Whether an Accept header ranks CSV above JSON, which wins a tie."""
    ranks = {}
    for choice in accept.lower().replace(" ", "").split(","):
        media_type, _, quality = choice.partition(";q=")
        try:
            ranks[media_type.partition(";")[0]] = float(quality or 1)
        except ValueError:
            continue
    return ranks.get(CSV, 0) > ranks.get(JSON, 0)
