"""Who may use the `/v1` routes: keys, and for WebSockets the page's origin."""

import hashlib
import hmac

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from ptwola.api.refusals import RefusalError
from ptwola.api.settings import Settings

_KEY_SUBPROTOCOL_PREFIX = "bearer."


def route_path(scope: Scope) -> str:
    """The path as the router sees it, also where the application is mounted under a prefix."""
    path: str = scope.get("path", "")
    prefix = scope.get("root_path", "")
    return path.removeprefix(prefix) if path.startswith(f"{prefix}/") else path


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._digests = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]
        self._origins = settings.allowed_origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if route_path(scope).startswith("/v1/"):
            headers = Headers(scope=scope)
            if scope["type"] == "websocket":
                self._check_origin(headers)
            if self._digests:
                self._check_key(_offered_key(scope, headers))
        await self._app(scope, receive, send)

    def _check_origin(self, headers: Headers) -> None:
        # Browsers always send an Origin, and let no page set it or the two host headers.
        origin = headers.get("origin", "").lower()
        if not origin or origin in self._origins or "*" in self._origins:
            return
        own_hosts = [headers.get("host", ""), *headers.get("x-forwarded-host", "").split(",")]
        if _without_default_port(origin.partition("://")[2]) not in {_without_default_port(h) for h in own_hosts} - {
            ""
        }:
            raise RefusalError(
                403,
                "origin_not_allowed",
                "Origin: pages of this site may not open streams; add it to PTWOLA_ALLOWED_ORIGINS, "
                "or have the proxy pass the Host header on with its port",
            )

    def _check_key(self, key: str) -> None:
        # Digests are of one length, and all are compared, so the time taken says nothing about any key.
        offered = _digest(key.encode("latin-1", "replace"))
        if not sum(hmac.compare_digest(offered, digest) for digest in self._digests):
            cause = "the key is not valid" if key else "a key is needed"
            remedy = "send `Authorization: Bearer KEY`, or from a browser the subprotocols `ptwola` and `bearer.KEY`"
            raise RefusalError(401, "unauthorized", f"Authorization: {cause}; {remedy}", {"WWW-Authenticate": "Bearer"})


def _offered_key(scope: Scope, headers: Headers) -> str:
    scheme, _, key = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return key.strip()
    subprotocols: list[str] = scope.get("subprotocols", [])
    keyed = (name for name in subprotocols if name.startswith(_KEY_SUBPROTOCOL_PREFIX))
    return next(keyed, "").removeprefix(_KEY_SUBPROTOCOL_PREFIX)


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _without_default_port(host: str) -> str:
    return host.strip().lower().removesuffix(":80").removesuffix(":443")
