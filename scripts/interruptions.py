"""Kill `scfo-gym tune` or drop its link at random moments, and hold its log against the server.

    python scripts/interruptions.py [--faults 100] [--campaigns 4]

missing    writes that did not head for the input of the log's open row, at the time they arrived
twice      rows for which more than one run wrote
untrue     rows with a reading more than six of its deviations from the settled plant's value
stranded   dropped links after which the plant was not left at an input that had read safe
gain       the least share of the possible gain, after each campaign's last run went to its end
"""

import argparse
import csv
import multiprocessing
import os
import socket
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
from asyncua.common.callback import CallbackType

from scfo_agents.cli import main as command
from scfo_gym.campaigns import Sheet, read_plant
from scfo_gym.live.server import Simulation

SPEED = 4000
LONGEST = 4.0  # seconds from a run's first heartbeat to its fault


class Relay:
    """Passes connections on to a port of this machine, until they are dropped."""

    def __init__(self, port):
        self.listener, self.ends = socket.create_server(("127.0.0.1", 0)), []
        self.port, self.down_until = self.listener.getsockname()[1], 0.0
        threading.Thread(target=self.accept, args=[port], daemon=True).start()

    def accept(self, port):
        with suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                if time.monotonic() < self.down_until:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", port))
                self.ends += [near, far]
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self.carry, args=pair, daemon=True).start()

    @staticmethod
    def carry(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def drop(self, seconds):
        self.down_until, ends, self.ends = time.monotonic() + seconds, self.ends, []
        for end in ends:
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)


class Witness:
    """Sees each write as it reaches the server, and what the log says at that moment."""

    def __init__(self, served, log):
        self.log, self.run, self.beating = log, 0, threading.Event()
        self.places = {served.nodes[u.name].nodeid: k for k, u in enumerate(served.plant.inputs)}
        self.heartbeat, self.setpoints = served.nodes["heartbeat"].nodeid, served.plant.start
        self.counts, self.writers = Counter(), defaultdict(set)
        served.server.subscribe_server_callback(CallbackType.PostWrite, self.see)

    def see(self, event, _):
        for write in event.request_params.NodesToWrite:
            if write.NodeId == self.heartbeat:
                self.beating.set()
            elif write.NodeId in self.places:
                self.judge(self.places[write.NodeId], write.Value.Value.Value)

    def judge(self, k, value):
        rows = list(csv.reader(self.log.read_text("utf-8-sig").splitlines()))
        low, high = sorted([self.setpoints[k], float(rows[-1][1 + k])])
        waits = not rows[-1][2 + len(self.places)]
        self.counts.update(writes=1, missing=not (waits and low - 1e-9 <= value <= high + 1e-9))
        self.writers[len(rows)].add(self.run)
        self.setpoints[k] = value


def tune(folder, experiments):
    os.chdir(folder)
    with open("output.txt", "a") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    command(["tune", "--auto", "--experiments", str(experiments)])


def campaign(folder, faults, seed, last):
    rng, log = np.random.default_rng(seed), folder / "log.csv"
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["__main__", "scfo_agents.cli", "scfo_gym.live.connection"])
    with Simulation("Heater", 0, SPEED, seed) as served:
        relay, witness = Relay(served.port), Witness(served, log)
        text = served.plant_file().replace(served.url, f"opc.tcp://127.0.0.1:{relay.port}")
        (folder / "plant.toml").write_text(text, "utf-8")
        described, counts = read_plant(folder / "plant.toml"), witness.counts
        for witness.run in range(faults + 1):
            child = processes.Process(
                target=tune, args=[folder, last if witness.run == faults else 99]
            )
            witness.beating.clear()
            child.start()
            if witness.run == faults:
                child.join()
                break
            witness.beating.wait(120)
            time.sleep(rng.uniform(0, LONGEST))
            counts["kills" if witness.run % 2 else "drops"] += child.is_alive()
            child.kill() if witness.run % 2 else relay.drop(rng.uniform(0, 0.5))
            child.join()
            time.sleep(0.1)  # for a write that was on its way
            if not witness.run % 2:
                rows = [e for e in Sheet(log, described).experiments if e.results is not None]
                safe = [e.input for e in rows if (described.values(e.readings)[1:] < 0).all()]
                places = np.array([described.start, *safe])
                counts["stranded"] += not (places == witness.setpoints).all(axis=1).any()
        relay.listener.close()
    plant, rows = served.plant, Sheet(log, described).history
    for e in (e for e in rows if e.results is not None and not e.sides.any()):
        misses = np.abs(e.readings - plant.steady(e.input, e.conditions[0]))
        counts.update(measured=1, untrue=bool((misses > 6 * e.sigma).any()))
    counts.update(rows=len(rows), twice=sum(len(x) > 1 for x in witness.writers.values()))
    load = [e.conditions[0] for e in rows if e.results is not None][-1]
    first, end = (plant.steady(u, load)[0] for u in (plant.start, witness.setpoints))
    return counts, (end - first) / (plant.best(load) - first)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--campaigns", type=int, default=4)
    parser.add_argument("--experiments", type=int, default=20, help="of the last run")
    given, total, gains = parser.parse_args(), Counter(), []
    for seed in range(given.campaigns):
        with tempfile.TemporaryDirectory() as folder:
            counts, gain = campaign(
                Path(folder), given.faults // given.campaigns, seed, given.experiments
            )
        print(f"campaign {seed + 1}: {dict(counts)}, gain {gain:.0%}", flush=True)
        total.update(counts)
        gains.append(gain)
    print(*(f"{name} {count:d}," for name, count in total.items()), f"gain {min(gains):.0%}")


if __name__ == "__main__":
    main()
