"""Which other sites' pages may read the HTTP routes."""

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response

from ptwola.api.problems import problem


class Cors(CORSMiddleware):
    """Starlette's, with a problem document for a refused preflight."""

    def preflight_response(self, request_headers: Headers) -> Response:
        response = super().preflight_response(request_headers)
        if response.status_code < 400:
            return response
        cause = bytes(response.body).decode()
        return problem(403, "origin_not_allowed", f"{cause}; the sites allowed are those in PTWOLA_ALLOWED_ORIGINS")
