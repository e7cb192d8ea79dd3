"""The plant file's ``[opcua]`` table and ``node`` keys: how to reach a running plant."""

from __future__ import annotations

import ipaddress
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

from ..campaigns.describing.keys import Keys, read_keys
from ..campaigns.describing.plant import Plant, SheetOptions
from ..campaigns.text import folded

PASSWORD = "SCFO_GYM_PASSWORD"  # the environment variable that holds the user's
FILES = "certificate", "private_key", "server_certificate"
FEWEST = 10  # samples within the settling time, below which no trend can be followed


@dataclass(frozen=True)
class Settings:
    """Times are in seconds.

    Attributes:
        nodes: Of the plant's columns: its inputs, its conditions and its outputs.
        stale: How long a reading may go without an update.
        files: The three of ``FILES``, if the link is encrypted.
        fractions: The places of the inputs whose settings need not be whole numbers.
    """

    url: str
    nodes: tuple[str, ...]
    sample: float
    settle: float
    stale: float
    heartbeat: str = ""
    user: str = ""
    files: tuple[Path, ...] = ()
    fractions: tuple[int, ...] = ()


def read_settings(plant: Plant, allow_unencrypted: bool = False) -> Settings:
    """Return how to reach a plant, or raise a ``ValueError`` that names the key at fault."""
    top = read_keys(plant.path)[0]
    top.entries = {folded(key): value for key, value in top.entries.items()}
    if "opcua" not in top:
        top.refuse("it has no [opcua] table; `scfo-gym simulate Heater` writes a file to copy from")
    _require_tunable(top, plant)
    keys = top.table("opcua")
    if any("password" in folded(key) for key in keys.entries):
        keys.refuse(f"keep no password here; put it in the environment variable {PASSWORD}")
    keys.only(("url", "sample", "settle", "stale", "heartbeat", "user", *FILES))
    sample = keys.duration("sample", least=0.001)
    settle = keys.duration("settle", least=FEWEST * sample)
    stale = keys.duration("stale", least=2 * sample) if "stale" in keys else settle / 4
    files, url = _files(keys, plant.path.parent), keys.text("url")
    if not (_is_loopback(keys, url) or files or allow_unencrypted):
        keys.refuse(
            "its url is another machine's, and anyone on the way could read and change what is "
            f"written. Give {', '.join(FILES)}; or else pass --allow-unencrypted"
        )
    nodes, heartbeat = tuple(x.node for x in plant.columns), keys.text("heartbeat", "")
    if twice := [node for node in nodes if [*nodes, heartbeat].count(node) > 1]:
        keys.refuse(f"the node {twice[0]!r} is given twice; each needs one of its own")
    fractions = tuple(k for k, u in enumerate(plant.inputs) if not u.resolution or u.resolution % 1)
    user = keys.text("user", "")
    return Settings(url, nodes, sample, settle, stale, heartbeat, user, files, fractions)


def _require_tunable(top: Keys, plant: Plant) -> None:
    if missing := [x.name for x in plant.columns if not x.node]:
        top.refuse(f'{missing[0]} needs its OPC UA node, such as node = "ns=2;s=TIC101.SP"')
    if plant.start is None:
        top.refuse("give each input a start that is known to be safe, as a place to return to")
    if replace(plant.sheet, ignore=[]) != SheetOptions():
        top.refuse("tune lays out its own log, so [sheet] may hold only ignore")
    if any(f.leeway for f in plant.functions):
        top.refuse("tune turns back at each limit itself, so leave out leeway")


def _files(keys: Keys, folder: Path) -> tuple[Path, ...]:
    if not any(key in keys for key in FILES):
        return ()
    if missing := [key for key in FILES if key not in keys]:
        keys.refuse(f"an encrypted link needs {missing[0]} too")
    files = tuple(folder / keys.text(key) for key in FILES)
    for key, path in zip(FILES, files, strict=True):
        if not path.is_file():
            keys.refuse(f"{key}: there is no file {path}")
    return files


def _is_loopback(keys: Keys, url: str) -> bool:
    """Say whether a url is this machine's by its own words. No name is looked up."""
    if "@" in url:  # it is not repeated, since it may hold a password
        keys.refuse(f"keep no user or password in url; give user, and set {PASSWORD}")
    try:
        parts = urlsplit(url)
        host = parts.hostname if parts.scheme == "opc.tcp" and parts.port else None
    except ValueError:
        host = None
    if not host:
        keys.refuse(f'url must be like "opc.tcp://127.0.0.1:4840", got {url!r}')
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
