"""Read and write a plant's nodes with asyncua, as plain numbers and without ``await``."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from asyncua.sync import ThreadLoop
from cryptography import x509

from .link import Fault, LinkLost
from .settings import PASSWORD, Settings

TIMEOUT = 4.0  # seconds for an answer
_REAL = ua.VariantType.Float, ua.VariantType.Double
_WHOLE = tuple(ua.VariantType(k) for k in range(2, 10))  # from SByte to UInt64

logging.getLogger("asyncua").addHandler(logging.NullHandler())  # what matters is raised


def background() -> ThreadLoop:
    """Return a running event loop, which does not keep the program alive."""
    loop = ThreadLoop(timeout=None)
    loop.daemon = True
    loop.start()
    return loop


class Connection:
    """A session with the server. It can write the first ``inputs`` nodes and the heartbeat only."""

    def __init__(self, settings: Settings, inputs: int) -> None:
        self.settings = settings
        self._client: Client | None = None
        self._nodes = [_node(text) for text in settings.nodes]
        beat = [_node(settings.heartbeat)] if settings.heartbeat else []
        self._writable = [*self._nodes[:inputs], *beat]
        if len({*self._nodes, *beat}) < len(self._nodes) + len(beat):
            raise ValueError("one node is given twice, in two spellings; each needs one of its own")
        if settings.user and PASSWORD not in os.environ:
            raise ValueError(f"put the password of {settings.user} in the variable {PASSWORD}")
        self._types: list[ua.VariantType] = []
        self._beats = 0

    def open(self) -> None:
        self.close()
        self._loop = background()
        self._client = Client(self.settings.url, TIMEOUT, watchdog_intervall=TIMEOUT)
        self._run(self._connect(self._client))

    def close(self) -> None:
        if self._client is not None:
            with suppress(LinkLost):
                self._run(self._client.disconnect())
            self._client = None
            self._loop.stop()

    def _run(self, work: Coroutine[Any, Any, Any]) -> Any:
        try:
            return self._loop.post(work)
        except Fault:
            raise
        except Exception as error:
            cause = str(error) or type(error).__name__
            if self.settings.files and not self._types and not isinstance(error, OSError):
                cause += "; check the user, the files, and that the server trusts the certificate"
            raise LinkLost(f"the link to {self.settings.url} failed ({cause})") from None

    async def _connect(self, client: Client) -> None:
        settings = self.settings
        client.name = client.description = "scfo-gym"
        if settings.files:
            own, key, servers = map(_content, settings.files)
            mine = await uacrypto.load_certificate(own.path_or_content, own.extension)
            client.application_uri = _uri(mine)
            policy = security_policies.SecurityPolicyBasic256Sha256
            await client.set_security(policy, own, key, server_certificate=servers)
        if settings.user:
            client.set_user(settings.user)
            client.set_password(os.environ[PASSWORD])
        await client.connect()
        nodes, kind = [*self._nodes, *self._writable], ua.AttributeIds.Value
        found: Any = await client.uaclient.read_attributes(nodes, kind)
        for node, value in zip(nodes, found, strict=True):
            if value.StatusCode.value == ua.StatusCodes.BadNodeIdUnknown:
                raise Fault(f"the server has no node {node.to_string()}")
        self._types = [x.Value.VariantType for x in found[len(self._nodes) :]]
        for k, (node, held) in enumerate(zip(self._writable, self._types, strict=True)):
            toggles = held == ua.VariantType.Boolean and node not in self._nodes[: k + 1]
            if not (held in _REAL + _WHOLE or toggles):
                raise Fault(f"the node {node.to_string()} holds no number, so it cannot be set")
            if held in _WHOLE and k in settings.fractions:
                raise Fault(
                    f"{node.to_string()} holds whole numbers; give its input resolution = 1"
                )

    def read(self) -> list[tuple[float, Any]]:
        """Return each node's value, or NaN unless it is a good number, and when it was updated."""
        assert self._client is not None
        found = self._run(self._client.uaclient.read_attributes(self._nodes, ua.AttributeIds.Value))
        return [(_number(x), x.SourceTimestamp) for x in found]

    def write(self, setpoints: Mapping[int, float]) -> None:
        """Set inputs, by their places."""
        assert self._client is not None
        nodes = [self._writable[k] for k in setpoints]
        # Many servers refuse a value that comes with a time or a status.
        values = [
            ua.DataValue(_variant(x, self._types[k]), StatusCode=None) for k, x in setpoints.items()
        ]
        results = self._run(
            self._client.uaclient.write_attributes(nodes, values, ua.AttributeIds.Value)
        )
        for node, result in zip(nodes, results, strict=True):
            if not result.is_good():
                raise Fault(f"the server refused to set {node.to_string()} ({result.name})")

    def beat(self) -> None:
        """Change the heartbeat: it counts to 99 and begins again, or toggles."""
        if self.settings.heartbeat:
            self._beats = (self._beats + 1) % 100
            self.write({-1: self._beats})


def _node(text: str) -> ua.NodeId:
    try:
        return ua.NodeId.from_string(text)
    except ua.UaError:
        raise ValueError(f'{text!r} is no node; write it like "ns=2;s=TIC101.SP"') from None


def _content(path: Path) -> uacrypto.CertProperties:
    """Return a certificate or a key. asyncua would take a file.crt or a file.key for DER."""
    content = path.read_bytes()
    return uacrypto.CertProperties(content, "pem" if b"-----BEGIN" in content else "der")


def _uri(certificate: x509.Certificate) -> str:
    """Return the application that a certificate was made for, which a server compares."""
    with suppress(x509.ExtensionNotFound, IndexError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    raise Fault("the certificate needs an application's URI among its alternative names")


def _number(found: ua.DataValue) -> float:
    value = None if found.Value is None else found.Value.Value
    good = found.StatusCode is None or found.StatusCode.is_good()
    if good and isinstance(value, int | float) and math.isfinite(value):
        return float(value)
    return math.nan


def _variant(value: float, kind: ua.VariantType) -> ua.Variant:
    if kind == ua.VariantType.Boolean:
        return ua.Variant(bool(value % 2), kind)
    return ua.Variant(float(value) if kind in _REAL else round(value), kind)
