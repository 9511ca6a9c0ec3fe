"""A router per resource."""

from typing import Annotated

from fastapi import APIRouter, Path, Query

from app.api.openapi import EXAMPLE_MODEL

ModelReference = Annotated[
    str,
    Path(
        description="`name` (its newest version), `name:3` or `name:alias`.",
        openapi_examples={EXAMPLE_MODEL: {"value": EXAMPLE_MODEL}},
    ),
]
ModelName = Annotated[str, Path(openapi_examples={EXAMPLE_MODEL: {"value": EXAMPLE_MODEL}})]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most items to return.")]
Offset = Annotated[int, Query(ge=0, le=2**53, description="How many items to skip.")]
PAGE_SIZE = 100


def new_router(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], generate_unique_id_function=lambda route: route.name)
