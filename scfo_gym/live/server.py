"""Serve a library plant over OPC UA, on loopback only, and write its plant file."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np
from asyncua import Server, ua

from ..envs.settling.running import RunningEnv
from .connection import background

MINUTE = 60.0  # seconds that a sample stands for
HEARTBEAT = "heartbeat"


class Simulation:
    """A context in which the plant runs, ``speed`` times as fast as real time.

    Args:
        port: 0 takes a free one, which ``url`` then has.
        prepare: Given the server before it starts, as to set up its security.

    Attributes:
        nodes: By the quantities' names.
        sampled: Called with each sample's setpoints and ``info``.
    """

    def __init__(
        self,
        name: str,
        port: int = 4840,
        speed: float = 1.0,
        seed: int = 0,
        prepare: Callable[[Server], Awaitable[None]] | None = None,
    ) -> None:
        self.env, self.name, self.port, self.sample = RunningEnv(name), name, port, MINUTE / speed
        self.plant, self._prepare = self.env.plant, prepare
        self._read = [*(y.name for y in self.plant.outputs), self.plant.load.name]
        self._readings = self.env.reset(seed=seed)[0]
        self.sampled: Callable[[Any, dict[str, Any]], None] = lambda u, info: None
        self.nodes: dict[str, Any] = {}

    @property
    def url(self) -> str:
        return f"opc.tcp://127.0.0.1:{self.port}"

    def __enter__(self) -> Simulation:
        self.loop = background()
        try:
            self.loop.post(self._start())
        except OSError as error:
            self.loop.stop()
            raise ValueError(f"cannot serve on port {self.port}: {error}; choose another") from None
        return self

    def __exit__(self, *_: Any) -> None:
        self.loop.post(self._stop())
        self.loop.stop()

    async def _start(self) -> None:
        self.server = server = Server()
        await server.init()
        server.set_endpoint(self.url)
        server.set_server_name(f"scfo-gym {self.name}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.allow_remote_admin(False)
        space = await server.register_namespace("urn:scfo-gym")
        folder = await server.nodes.objects.add_object(space, self.name)
        plant = self.plant
        read = dict(zip(self._read, self._readings, strict=True))
        writable = {**{u.name: u.start for u in plant.inputs}, HEARTBEAT: 0}
        for name, value in (read | writable).items():
            node = ua.NodeId.from_string(self._node(name))
            self.nodes[name] = await folder.add_variable(node, f"{space}:{name}", float(value))
            await self.nodes[name].set_writable(name in writable)
        if self._prepare is not None:
            await self._prepare(server)
        await server.start()
        assert server.bserver is not None
        self.port = server.bserver.port
        self._task = asyncio.create_task(self._advance())

    async def _stop(self) -> None:
        self._task.cancel()
        await self.server.stop()

    async def _advance(self) -> None:
        plant, due, u = self.plant, time.monotonic(), self.plant.start
        while True:
            await asyncio.sleep(max(due + self.sample - time.monotonic(), 0.0))
            written = np.array([await self.nodes[x.name].read_value() for x in plant.inputs], float)
            u = np.where(np.isfinite(written), written, u)
            for _ in range(max(int((time.monotonic() - due) / self.sample), 1)):
                self._readings, *_, info = self.env.step(u)
                self.sampled(u, info)
                due += self.sample
            for name, value in zip(self._read, self._readings.tolist(), strict=True):
                await self.nodes[name].write_value(value)

    def _node(self, name: str) -> str:
        return f"ns=2;s={self.name}.{name}"

    def plant_file(self) -> str:
        """Return the text of the plant file with which ``tune`` reaches it."""
        plant, (objective, *limited) = self.plant, self.plant.outputs

        def table(head: str, x: Any, **more: Any) -> str:
            keys = {"name": x.name, "unit": x.unit, "node": self._node(x.name), **more}
            return _table(head, keys)

        tables = [_table("", {"format": 1, "name": self.name, "bounds": "learn"})]
        for u in plant.inputs:
            limits = {key: getattr(u, key) for key in ("lower", "upper", "start", "resolution")}
            tables.append(table("[[input]]", u, **limits))
        load = plant.load
        tables.append(table("[[condition]]", load, lower=load.lower, upper=load.upper))
        tables.append(table("[objective]", objective, goal="maximize"))
        tables += [table("[[constraint]]", y, **{y.side: y.limit}) for y in limited]
        times = {"sample": self.sample, "settle": self.sample * plant.settle}
        link = {"url": self.url, **{key: f"{round(x, 4):.12g} s" for key, x in times.items()}}
        return "\n".join([*tables, _table("[opcua]", {**link, HEARTBEAT: self._node(HEARTBEAT)})])


def _table(head: str, keys: dict[str, Any]) -> str:
    lines = [f'{k} = "{x}"' if isinstance(x, str) else f"{k} = {x}" for k, x in keys.items()]
    return "\n".join([head, *lines, ""]).lstrip()
