"""How a route gets at the service."""

from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from ptwola.api.service import Service


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


ServiceDep = Annotated[Service, Depends(_service)]
