"""The protocol's messages and calls, made from the descriptors that the build puts beside it."""

import contextlib
import functools
import re
from collections.abc import Iterator
from importlib import resources
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from .access import Tls, credentials_of, headers_of
from .errors import Error, UnavailableError

Message = Any

_POOL = descriptor_pool.DescriptorPool()
_FILES = resources.files("voxhub").joinpath("_protocol.binpb").read_bytes()
for _file in descriptor_pb2.FileDescriptorSet.FromString(_FILES).file:
    _POOL.Add(_file)

_OPTIONS = {
    "grpc.max_receive_message_length": 64 << 20,
    # A proxy that the environment names is for the web, not for a robot's own network.
    "grpc.enable_http_proxy": 0,
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 1000,
    # A dead link is found within 10 s. A ping may queue behind frames, so it gets most of that.
    "grpc.keepalive_time_ms": 2000,
    "grpc.keepalive_timeout_ms": 8000,
    "grpc.http2.ping_timeout_ms": 8000,
    "grpc.http2.max_pings_without_data": 0,
}


@functools.cache
def _class_of(name: str) -> Any:
    return message_factory.GetMessageClass(_POOL.FindMessageTypeByName(f"voxhub.v1.{name}"))


def message(kind: str, /, **fields: object) -> Message:
    """A field that is a message may be a dict, and one that is None is left out."""
    return _class_of(kind)(**fields)


class Link:
    """A channel to one server."""

    def __init__(self, address: str, tls: Tls | None, token: str | None, insecure: bool) -> None:
        self.address = address
        self._headers = headers_of(token, address, may_travel=insecure or tls is not None)
        options = list(_OPTIONS.items())
        self.channel = (
            grpc.secure_channel(address, credentials_of(tls), options)
            if tls
            else grpc.insecure_channel(address, options)
        )

    def await_server(self, timeout_s: float) -> bool:
        """By a call, since gRPC's way of watching a channel fails when that is closed."""
        try:
            check = self.channel.unary_unary("/grpc.health.v1.Health/Check")
            check(b"", timeout=timeout_s, wait_for_ready=True)
        except grpc.RpcError as error:
            return error.code().name not in ("DEADLINE_EXCEEDED", "UNAVAILABLE")
        return True

    def call(self, name: str, request: object, map_name: str = "") -> Any:
        """`name` is Service/Method. A stream is an iterator, either way.

        A proxy routes by `map_name`. One that no header can hold is left to the server to refuse.
        """
        service, method_name = name.split("/")
        method = _POOL.FindServiceByName(f"voxhub.v1.{service}").methods_by_name[method_name]
        sides = (
            "stream" if s else "unary" for s in (method.client_streaming, method.server_streaming)
        )
        start = getattr(self.channel, "_".join(sides))(
            f"/voxhub.v1.{name}",
            _class_of(method.input_type.name).SerializeToString,
            _class_of(method.output_type.name).FromString,
        )
        route = [("voxhub-map", map_name)] if re.fullmatch("[!-~]{1,255}", map_name) else []
        with self.errors():
            return start(request, metadata=[*self._headers, *route])

    @contextlib.contextmanager
    def errors(self) -> Iterator[None]:
        """Turns gRPC's into the package's."""
        try:
            yield
        except grpc.RpcError as error:
            code, details = error.code().name, error.details()
            # gRPC has several codes for a link that breaks, and the server uses none for anything
            # else.
            if code in ("UNAVAILABLE", "CANCELLED", "UNKNOWN"):
                raise UnavailableError(f"lost the server at {self.address}: {details}") from None
            kinds = {kind.code: kind for kind in Error.__subclasses__()}
            raise kinds.get(code, Error)(details, code) from None
