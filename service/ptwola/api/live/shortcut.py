"""The ASGI extension through which `ptwola serve` hands a call its short messages directly."""

from collections.abc import Callable
from dataclasses import dataclass

from ptwola.streaming.protocol import Message

EXTENSION = "ptwola.shortcut"


@dataclass(slots=True)
class Shortcut:
    answer_audio: Callable[[bytes], list[Message] | None] | None = None
    """Set by the call, and offered each short message that comes while it waits. None leaves a message to ASGI."""
    answer_text: Callable[[str], list[Message] | None] | None = None
    arrived_at: float = 0
    """Set by the server: when the latest message was read from the socket, on the monotonic clock."""

    def answer(self, message: Message) -> list[Message] | None:
        if isinstance(message, bytes):
            return self.answer_audio(message) if self.answer_audio else None
        return self.answer_text(message) if self.answer_text else None

    def close(self) -> None:
        """Leave all further messages to ASGI."""
        self.answer_audio = self.answer_text = None
