"""/tables"""

from fastapi import Request

from app.api import openapi
from app.api.requests import table_work
from app.api.requests.streaming import departure_of, receive_body
from app.api.routers import new_router
from app.api.schemas.rows import PreviewFields
from app.api.services import Injected
from app.serving.offload import Weight
from app.tables import Preview

router = new_router("Tables")


@router.post(
    "/tables/preview",
    openapi_extra=openapi.rows_body(
        PreviewFields, {"records": {"records": openapi.EXAMPLE_RECORDS}}, labelled=True
    ),
)
async def preview_table(request: Request, services: Injected) -> Preview:
    """Show how training would read each column. Nothing is stored."""
    async with receive_body(request, services.settings, "max_upload_bytes") as body:
        weight = max(body.weight, Weight.MEDIUM)
        return await services.uploads.run(
            weight,
            table_work.preview_rows,
            body,
            services.settings,
            departure=departure_of(request),
        )
