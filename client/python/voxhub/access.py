"""How a client shows who it is."""

import ipaddress
import os
from dataclasses import dataclass
from pathlib import Path

import grpc

from .errors import InvalidArgumentError

File = str | os.PathLike[str]


@dataclass(frozen=True)
class Tls:
    """Names PEM files."""

    ca: File | None = (
        None  # Who signed the server's certificate. None for gRPC's usual authorities.
    )
    # For a server that asks its clients for certificates.
    certificate: File | None = None
    key: File | None = None


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _pem(file: File | None) -> bytes | None:
    content = None if file is None else Path(file).read_bytes()
    if content is not None and b"-----BEGIN " not in content:
        raise InvalidArgumentError(f"{file} is not a PEM file")
    return content


def credentials_of(tls: Tls) -> grpc.ChannelCredentials:
    if (tls.certificate is None) != (tls.key is None):
        raise InvalidArgumentError("a client's certificate and its key go together")
    return grpc.ssl_channel_credentials(_pem(tls.ca), _pem(tls.key), _pem(tls.certificate))


def headers_of(token: str | None, address: str, may_travel: bool) -> list[tuple[str, str]]:
    if not token:
        return []
    if not all("!" <= letter <= "~" for letter in token):
        raise InvalidArgumentError("a token is ASCII characters with no space")
    if not may_travel and not _is_loopback(address):
        raise InvalidArgumentError(
            f"the token would travel to {address} in the clear; use TLS, or allow that as insecure"
        )
    return [("authorization", f"Bearer {token}")]
