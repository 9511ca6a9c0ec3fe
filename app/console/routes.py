"""Serves the console's page at / and its files under /console/."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.staticfiles import StaticFiles

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).with_name("static")
# Not left to `mimetypes`: a system's own table may be wrong, and browsers then refuse a module.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".csv": "text/csv",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# plotly.js adds an empty style sheet, and then fills it by script.
_EMPTY_SHEET = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_SHEET}; "
        "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",  # or an upgrade would mix old modules with new
}


def _find_files() -> dict[str, Path]:
    files = {
        path.relative_to(_STATIC).as_posix(): path
        for path in _STATIC.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }
    # A wheel has the example among the static files; a checkout has it in examples/.
    files.setdefault("engel.csv", _STATIC.parents[2] / "examples" / "engel.csv")
    plotly = find_spec("plotly")  # found but not imported, which would slow every start
    if plotly and plotly.origin:
        files["plotly.min.js"] = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    return {name: path for name, path in files.items() if path.is_file()}


_FILES = _find_files()


@router.api_route("/", methods=["GET", "HEAD"])
def console_page(request: Request) -> Response:
    return console_file(request, "index.html")


@router.api_route("/console/{name:path}", methods=["GET", "HEAD"])
def console_file(request: Request, name: str) -> Response:
    if (path := _FILES.get(name)) is None:
        raise HTTPException(404)
    response = StaticFiles().file_response(path, path.stat(), request.scope)  # 304 if unchanged
    response.headers.update(_HEADERS)
    response.headers["Content-Type"] = f"{_MEDIA_TYPES[path.suffix]}; charset=utf-8"
    return response
