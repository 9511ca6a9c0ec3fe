"""/tables"""

from fastapi import Request

from app.api import openapi, reading
from app.api.offload import Weight
from app.api.receiving import receive_body
from app.api.routers import new_router
from app.api.schemas.rows import PreviewFields
from app.api.services import Injected
from app.tables import Preview

router = new_router("Tables")


@router.post(
    "/tables/preview",
    openapi_extra=openapi.rows_body(
        PreviewFields, {"records": {"records": openapi.EXAMPLE_RECORDS}}, labelled=True
    ),
)
async def preview_table(request: Request, services: Injected) -> Preview:
    """How training would read each column. Nothing is stored."""
    async with receive_body(request, services.settings, "max_upload_bytes") as body:
        weight = max(body.weight, Weight.MEDIUM)
        return await services.uploads.run(weight, reading.preview_rows, body, services.settings)
