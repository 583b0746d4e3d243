"""Errors that only a service has: the request may be fine, but it is not served, or not now."""

from http import HTTPStatus

from ptwola.errors import PtwolaError

_RETRY_HEADERS = {"Retry-After": "2"}


class RefusalError(PtwolaError):
    def __init__(self, status: int, code: str, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(code, detail)
        self.status = status
        self.headers = headers or {}


def busy(code: str, what: str) -> RefusalError:
    detail = f"the service has as many {what} as it allows; try again shortly"
    return RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, code, detail, _RETRY_HEADERS)


def draining() -> RefusalError:
    detail = "the service is shutting down; try again, to reach another replica or the restarted one"
    return RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, "draining", detail, _RETRY_HEADERS)


def starting() -> RefusalError:
    detail = "the service is compiling its kernels; try again shortly"
    return RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, "starting", detail, _RETRY_HEADERS)


def no_storage(cause: OSError) -> RefusalError:
    detail = f"the service cannot store the audio ({cause.strerror}); try again later, or with shorter files"
    return RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, "no_storage", detail, _RETRY_HEADERS)
