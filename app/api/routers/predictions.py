"""/predict"""

from contextlib import suppress
from functools import lru_cache

from fastapi import Request, Response

from app.api import openapi
from app.api.replies.rendering import Rendered
from app.api.requests.body import CSV, JSON
from app.api.requests.headers import headers_of
from app.api.requests.native import NativeEnquiry
from app.api.requests.streaming import departure_of, receive_body
from app.api.routers import ModelReference, new_router
from app.api.schemas.predictions import PredictFields, Predictions
from app.api.services import services_of
from app.serving.metrics import PREDICTED_ROWS
from app.serving.offload import Weight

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
        enquiry, departure = NativeEnquiry(body, in_path, as_csv), departure_of(request)
        if enquiry.weight is not Weight.HEAVY or not body.is_json:
            # Parsing JSON holds the interpreter, so a thread would spare the loop nothing.
            reference = enquiry.reference()
        else:
            reference = in_path or await services.offloader.run(
                Weight.HEAVY, enquiry.reference, departure=departure
            )
        served = await services.cache.get(reference)
        if enquiry.weight is not Weight.HEAVY:  # so that a refusal need not wait for a helper
            enquiry.check_horizon(served, services.settings)
        return prediction_response(await services.placement.predict(served, enquiry, departure))


def prediction_response(rendered: Rendered) -> Response:
    PREDICTED_ROWS.inc(rendered.rows)
    return Response(rendered.content, headers=rendered.headers, media_type=rendered.media_type)


@lru_cache(maxsize=64)
def _prefers_csv(accept: str) -> bool:
    """Tell whether an Accept header ranks CSV above JSON, which wins a tie."""
    ranks = {}
    for choice in accept.lower().replace(" ", "").replace("\t", "").split(","):
        media_range, *parameters = choice.split(";")
        with suppress(ValueError):
            quality = next((p[2:] for p in parameters if p.startswith("q=")), "1")
            ranks[media_range] = float(quality)

    def rank(media_type: str) -> tuple[float, int]:
        """The most specific range decides. Of equal ranks, one that was named outright wins."""
        ranges = ("*/*", f"{media_type.partition('/')[0]}/*", media_type)
        return next(((ranks[r], n) for n, r in [*enumerate(ranges)][::-1] if r in ranks), (0.0, 0))

    return rank(CSV) > rank(JSON) and rank(CSV)[0] > 0
