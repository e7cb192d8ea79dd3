"""Real connections, to servers that the tests start on loopback."""

import asyncio
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from scfo_gym.campaigns import read_plant
from scfo_gym.live.connection import Connection
from scfo_gym.live.link import Fault, LinkLost
from scfo_gym.live.server import Simulation
from scfo_gym.live.settings import PASSWORD, read_settings

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_kills_and_dropped_links_leave_a_true_log():
    command = [sys.executable, SCRIPTS / "interruptions.py", "--faults=2", "--campaigns=1"]
    output = subprocess.check_output([*command, "--experiments=2"], text=True).splitlines()[-1]
    counts = {name: int(x.rstrip("%")) for name, x in map(str.split, output.split(","))}
    assert counts["missing"] == counts["twice"] == counts["untrue"] == counts["stranded"] == 0
    assert counts["writes"] > 40 and counts["gain"] > 0


class Users:
    def get_user(self, server, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("tuner", "sesame") else None


def test_an_encrypted_link_with_a_user(tmp_path, monkeypatch):
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    for name in ("own", "server"):
        files = tmp_path / f"{name}.pem", tmp_path / f"{name}.der"
        asyncio.run(setup_self_signed_certificate(*files, f"urn:{name}", "localhost", uses, {}))

    async def secure(server):
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        server.iserver.set_user_manager(Users())
        await server.load_certificate(tmp_path / "server.der")
        await server.load_private_key(tmp_path / "server.pem")
        await server.nodes.objects.add_variable("ns=2;s=Whole", "2:Whole", 4)

    def attempt(settings, inputs=2, write=None):
        link = Connection(settings, inputs)
        try:
            link.open()
            link.write(write or {0: 4.0})
            link.beat()
            return link.read()[0][0]
        finally:
            link.close()

    with Simulation("Heater", 0, prepare=secure) as served:
        (tmp_path / "own.pem").rename(tmp_path / "own.key")  # as OpenSSL's users name it
        more = 'user = "tuner"\ncertificate = "own.der"\nprivate_key = "own.key"\n'
        text = f'{served.plant_file()}{more}server_certificate = "server.der"\n'
        (tmp_path / "plant.toml").write_text(text, "utf-8")
        settings = read_settings(read_plant(tmp_path / "plant.toml"))
        monkeypatch.delenv(PASSWORD, raising=False)
        with pytest.raises(ValueError, match=PASSWORD):
            attempt(settings)
        monkeypatch.setenv(PASSWORD, "barley")
        with pytest.raises(LinkLost, match="AccessDenied"):
            attempt(settings)
        monkeypatch.setenv(PASSWORD, "sesame")
        assert attempt(settings) == 4.0
        assert served.loop.post(served.nodes["heartbeat"].read_value()) == 1
        with pytest.raises(LinkLost):
            attempt(replace(settings, files=()))
        with pytest.raises(Fault, match="no node ns=2;s=Gone"):
            attempt(replace(settings, heartbeat="ns=2;s=Gone"))
        with pytest.raises(Fault, match="whole numbers; give its input resolution = 1"):
            attempt(replace(settings, nodes=("ns=2;s=Whole", *settings.nodes[1:])))
        with pytest.raises(Fault, match="refused to set"):
            attempt(settings, 3, {2: 20.0})
