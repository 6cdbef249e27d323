"""The host's end of the serial protocol, which `board/serial.c` describes."""

import secrets
import struct
import time
import zlib
from enum import IntEnum
from typing import NamedTuple

import serial

from spikebeat.errors import BackendError
from spikebeat.text import printable

VERSION = 1
BAUD = 115_200
#: The largest request that fits the firmware's buffer.
MAX_CONTENT_BYTES = 1024
#: Seconds without a byte after which the device counts as gone. It sends something for every step.
SILENCE_S = 4.0
#: Seconds between two greetings. A device that is still starting misses the first.
_GREETING_S = 0.25
_END = b"\xc0"
_ESCAPE = b"\xdb"
_ESCAPED_END = b"\xdb\xdc"
_ESCAPED_ESCAPE = b"\xdb\xdd"
_HEADER = struct.Struct("<BBH")
_CHECKSUM = struct.Struct("<I")
_IDENTITY = struct.Struct("<II")
#: The size limit of replies whose length does not depend on the program.
_MAX_SHORT_BYTES = 256


class Kind(IntEnum):
    """The type of a frame."""

    HELLO = 1
    RUN = 2
    RUN_TRACED = 3
    RESET = 4
    WEIGHTS = 5
    RESTARTED = 0x80
    DAMAGED = 0x81
    UNKNOWN = 0x82


class Identity(NamedTuple):
    """What a device says of itself."""

    digest: int
    #: 0 on an emulator.
    clock_hz: int
    board: str


class Frame(NamedTuple):
    """One message, in either direction."""

    version: int
    kind: int
    sequence: int
    content: bytes = b""

    def encoded(self) -> bytes:
        """The frame's bytes: with a checksum, escaped, and between two delimiters."""
        body = _HEADER.pack(self.version, self.kind, self.sequence) + self.content
        body += _CHECKSUM.pack(zlib.crc32(body))
        return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END

    @classmethod
    def decoded(cls, escaped: bytes) -> "Frame | None":
        """Parse the bytes between two delimiters. None if they are damaged."""
        body = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
        body, checksum = body[: -_CHECKSUM.size], body[-_CHECKSUM.size :]
        if len(body) < _HEADER.size or checksum != _CHECKSUM.pack(zlib.crc32(body)):
            return None
        version, kind, sequence = _HEADER.unpack_from(body)
        return cls(version, kind, sequence, body[_HEADER.size :])


class Link:
    """An open serial port with the firmware at its other end. Every fault is a `BackendError` within seconds.

    Nothing is sent again after a fault, since the device may already have run the steps.
    """

    def __init__(self, port: str, device: str) -> None:
        """`device` is what messages call the other end."""
        self._device, self._received = device, bytearray()
        # A random start keeps the replies to an earlier session from passing for this one's.
        self._sequence = secrets.randbits(16)
        try:
            self._port = serial.Serial(port, BAUD, timeout=_GREETING_S, write_timeout=SILENCE_S, exclusive=True)
        except (OSError, ValueError) as error:
            raise BackendError(
                f"The serial port {port} cannot be opened: {error}.\n"
                "`python -m serial.tools.list_ports` lists the ports. One program at a time can use each."
            ) from error

    def greet(self, patience_s: float = SILENCE_S) -> Identity:
        """Restart the device's network, and return its identity. Bytes before the reply are ignored."""
        deadline, greeted_at, has_heard = time.monotonic() + patience_s, -_GREETING_S, False
        while (now := time.monotonic()) < deadline:
            if now - greeted_at >= _GREETING_S:
                self._send(Kind.HELLO)
                greeted_at = now
            has_heard |= self._read()
            while (escaped := self._next_frame()) is not None:
                if (frame := Frame.decoded(escaped)) is None:
                    continue
                self._check_version(frame)
                if (frame.kind, frame.sequence) == (Kind.HELLO, self._sequence):
                    board = printable(frame.content[_IDENTITY.size :].decode(errors="replace"))
                    digest, clock_hz = _IDENTITY.unpack_from(frame.content)
                    return Identity(digest, clock_hz, board)
        if has_heard:
            raise BackendError(
                f"{self._device} sends bytes, but no whole answer of spikebeat's firmware.\n"
                f"Check that this is the board's port, that the firmware is on it, and that it runs at {BAUD:,} baud."
            )
        raise BackendError(
            f"{self._device} is silent: it gave no answer in {patience_s:g} s.\n"
            "Check that this is the board's port, that the board has power, and that spikebeat's firmware is on it."
        )

    def ask(self, kind: Kind, content: bytes = b"", max_reply_bytes: int = 0) -> bytes:
        """Send one request, and give the content of its reply."""
        self._sequence = (self._sequence + 1) % 2**16
        self._send(kind, content)
        frame = self._reply(max_reply_bytes)
        # The device answers each greeting that it got.
        while frame.kind == Kind.HELLO:
            frame = self._reply(max_reply_bytes)
        if frame.kind == Kind.RESTARTED:
            raise BackendError(
                f"{self._device} was reset during the run, and has lost the network's state.\n"
                "Check its power and its watchdog, and run again."
            )
        if frame.kind == Kind.DAMAGED:
            raise self._corrupt("to")
        if (frame.kind, frame.sequence) != (kind, self._sequence):
            raise BackendError(f"{self._device} answered another request. Close other programs that use the port.")
        return frame.content

    def close(self) -> None:
        """Release the port."""
        self._port.close()

    def _reply(self, max_bytes: int) -> Frame:
        heard_at = time.monotonic()
        while (escaped := self._next_frame()) is None:
            if len(self._received) > 2 * max_bytes + _MAX_SHORT_BYTES:
                raise self._corrupt("from")
            if self._read() and self._received.strip(_END):
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > SILENCE_S:
                raise BackendError(
                    f"{self._device} fell silent during the run: no whole answer came, and nothing for {SILENCE_S:g} s."
                    "\nCheck its cable and its power, and run again."
                )
        if frame := Frame.decoded(escaped):
            return frame
        # A reset cuts a reply short, and the device's notice of it follows.
        self._read()
        following = Frame.decoded(self._next_frame() or b"")
        if following and following.kind == Kind.RESTARTED:
            return following
        raise self._corrupt("from")

    def _next_frame(self) -> bytes | None:
        """The next bytes that a delimiter ends, if they have all come."""
        while (end := self._received.find(_END)) >= 0:
            escaped = bytes(self._received[:end])
            del self._received[: end + 1]
            if escaped:
                return escaped
        return None

    def _read(self) -> bool:
        """Wait a short while for bytes, and tell whether any came."""
        try:
            chunk = self._port.read(max(self._port.in_waiting, 1))
        except OSError as error:
            raise self._lost(error) from error
        self._received += chunk
        return bool(chunk)

    def _send(self, kind: Kind, content: bytes = b"") -> None:
        try:
            self._port.write(Frame(VERSION, kind, self._sequence, content).encoded())
        except OSError as error:
            raise self._lost(error) from error

    def _check_version(self, frame: Frame) -> None:
        if frame.version != VERSION:
            raise BackendError(
                f"{self._device} speaks version {frame.version} of the protocol, and spikebeat version {VERSION}.\n"
                "Export the firmware again, and put it on the board."
            )

    def _corrupt(self, direction: str) -> BackendError:
        return BackendError(
            f"A message {direction} {self._device} was corrupt: its checksum is wrong.\nCheck the cable, and run again."
        )

    def _lost(self, error: OSError) -> BackendError:
        return BackendError(f"The connection to {self._device} was lost: {error}.")
