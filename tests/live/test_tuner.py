"""The tuner on a plant in memory, which takes one sample at each heartbeat of a move."""

import csv
import itertools
import signal
import threading

import numpy as np
import pytest

from scfo_gym.campaigns import Sheet, advise, read_plant
from scfo_gym.live import tuner
from scfo_gym.live.link import Fault, LinkLost, Overridden
from scfo_gym.live.server import Simulation
from scfo_gym.live.settings import Settings, read_settings

START = [4.5, 55.0]


class Killed(BaseException):
    """After this, nothing reaches the plant or the log."""


class Rig:
    """The session and the person at once. ``trouble`` is called after each write."""

    def __init__(self, folder, text=lambda x: x):
        served = Simulation("Heater")
        self.env, self.log, self.said = served.env, folder / "log.csv", []
        (folder / "plant.toml").write_text(text(served.plant_file()), "utf-8")
        self.plant = read_plant(folder / "plant.toml")
        self.u, self.y = np.array(START), self.env.reset(seed=0)[0]
        self.writes, self.worst, self.clock = [], -np.inf, itertools.count()
        self.trouble, self.spoil, self.answer = lambda: None, lambda found: found, True
        self.down, self.moving = 0, False

    def run(self, experiments):
        settings = Settings("", (), 1e-5, 60e-5, 15e-5)
        tuner.Tuner(self.plant, settings, self.log, self, self).run(experiments)

    def rows(self):
        return list(csv.DictReader(self.log.read_text("utf-8-sig").splitlines()))

    def open(self):
        self.down = max(self.down - 1, 0)
        self.require_link()

    def require_link(self):
        if self.down:
            raise LinkLost("the link failed")

    def close(self):
        pass

    def beat(self):
        self.require_link()
        if self.moving:
            self.y, *_, info = self.env.step(self.u)
            self.worst = max(self.worst, *info["true_constraints"] / [4, 0.8, 0.7])

    def read(self):
        self.require_link()
        now = next(self.clock)
        y = np.roll(self.y + 1e-12 * (now % 7), 1)  # between moves it must not seem frozen
        return self.spoil([(x, now) for x in (*self.u.astype("f4").tolist(), *y)])

    def write(self, setpoints):
        self.require_link()
        assert not self.rows()[-1]["CO (ppm)"], "a move must stand in the log before it is made"
        self.u[list(setpoints)] = list(setpoints.values())
        self.writes.append(self.u.tolist())
        self.trouble()

    def approve(self, advice, step):
        return self.answer

    def tell(self, message):
        self.said.append(message)

    def watch(self, phase, readings):
        self.moving = bool(phase)

    def in_second_move(self, trouble):
        def check():
            if len(self.rows()) == 3 and len(self.writes) == 24 + 15:
                trouble()

        self.trouble = check

    @property
    def first_move(self):
        return [float(self.rows()[1][name]) for name in ("oxygen (%)", "preheat (%)")]


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(tuner, "RECONNECT", 0.2)
    monkeypatch.setattr("scfo_gym.live.journal.write_atomically", lambda p, x: p.write_bytes(x))
    return Rig(tmp_path)


def fail(error):
    raise error


def test_it_takes_the_gain_and_its_log_is_an_ordinary_sheet(rig):
    rig.run(14)
    plant, sheet = rig.env.plant, Sheet(rig.log, rig.plant)
    load = sheet.history[-1].conditions[0]
    first, last = (plant.steady(u, load)[0] for u in (plant.start, rig.u))
    assert last - first > 0.9 * (plant.best(load) - first) and rig.worst < 1
    for e in (e for e in sheet.history if not e.sides.any()):
        assert (np.abs(e.readings - plant.steady(e.input, e.conditions[0])) < 5 * e.sigma).all()
    assert rig.rows()[-1]["note"] == "best" and (sheet.history[-1].input == rig.u).all()
    assert not advise(sheet, conditions=[load]).warnings and not sheet.pooled


def test_nothing_is_written_without_approval(rig):
    rig.answer, rig.u[:] = False, [1.7, 60]  # past a limit, and not by our doing
    rig.run(3)
    assert not rig.writes and rig.said[-1].startswith("No setpoint was written")


def test_a_cut_is_logged_before_the_return_and_as_no_broken_limit(rig, monkeypatch):
    def bold(*arguments, **named):
        advice = advise(*arguments, **named)
        advice.steps[0].input[:] = 1.0, 55.0
        return advice

    monkeypatch.setattr(tuner, "advise", bold)
    rig.run(1)
    cut, back = rig.rows()[1:3]
    assert cut["CO (ppm)"] == ">150" and "on the way to oxygen 1," in cut["note"]
    assert float(cut["oxygen (%)"]) == pytest.approx(min(u[0] for u in rig.writes))
    assert back["oxygen (%)"] == "4.5" and float(back["CO (ppm)"]) < 30 and rig.worst < 3
    assert not advise(Sheet(rig.log, rig.plant), conditions=[20]).summary.breaches


def bad(found):
    return [*found[:4], (np.nan, 0), *found[5:]]


def stale(found):
    return [*found[:4], (15.0, 0), *found[5:]]


def upset(found):
    return [*found[:4], (found[4][0] + 300, found[4][1]), *found[5:]]


def frozen(found):
    return [*found[:4], (15.0, found[4][1]), *found[5:]]  # with a new time


@pytest.mark.parametrize(
    ("trouble", "error", "words"),
    [
        (lambda rig: fail(KeyboardInterrupt), KeyboardInterrupt, "stopped by the user"),
        (lambda rig: setattr(rig, "down", 3), LinkLost, "the link failed"),
        (lambda rig: setattr(rig, "spoil", bad), Fault, "CO gave no good value"),
        (lambda rig: setattr(rig, "spoil", stale), Fault, "CO is stale"),
        (lambda rig: setattr(rig, "spoil", frozen), Fault, "CO seems frozen"),
    ],
)
def test_on_trouble_it_returns_to_the_last_safe_input(rig, trouble, error, words):
    rig.in_second_move(lambda: trouble(rig))
    with pytest.raises(error):
        rig.run(5)
    assert rig.u.tolist() == rig.first_move != START and "last safe input" in rig.said[-1]
    broken_off, back = rig.rows()[2:]
    assert words in broken_off["note"] and broken_off["CO (ppm)"] == back["CO (ppm)"] == "n/a"


def test_it_says_so_if_it_cannot_return_and_returns_when_it_is_run_again(rig):
    rig.in_second_move(lambda: setattr(rig, "down", 10**6))
    with pytest.raises(LinkLost):
        rig.run(5)
    assert "could NOT be returned" in rig.said[-1] and rig.u.tolist() != rig.first_move
    rig.down, rig.answer = 0, False
    rig.run(5)
    assert rig.u.tolist() == rig.first_move and "found at" in rig.rows()[3]["note"]
    assert not any(e.pending for e in Sheet(rig.log, rig.plant).history)


def test_it_stops_and_calls_nothing_safe_once_the_start_reads_past_a_limit(rig):
    rig.in_second_move(lambda: setattr(rig, "spoil", upset))
    with pytest.raises(Fault, match="CO read past a limit even at the start"):
        rig.run(5)
    assert rig.u.tolist() == START and rig.said[-1].startswith("The setpoints are at the start")


def test_an_operator_who_comes_just_after_a_sample_is_not_overwritten(rig):
    def watch(phase, readings):
        rig.moving = bool(phase)
        if len(rig.writes) == 5:
            rig.u[:] = 5.5, 45

    rig.watch = watch
    with pytest.raises(Overridden):
        rig.run(1)
    assert rig.u.tolist() == [5.5, 45]


def test_it_gives_way_to_an_operator(rig):
    rig.in_second_move(lambda: rig.u.__setitem__(1, 45.0))
    with pytest.raises(Overridden, match="preheat stands at 45"):
        rig.run(5)
    assert rig.u[1] == 45 and len(rig.writes) == 24 + 15 and "nothing more" in rig.said[-1]


def test_after_a_kill_it_leaves_what_an_operator_has_set_since(rig, monkeypatch):
    rig.in_second_move(lambda: fail(Killed))
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(tuner.Tuner, "_hand_back", lambda *_: None)
        rig.run(5)
    rig.u[:], rig.answer, rig.trouble = [5.5, 45], False, lambda: None
    rig.run(5)
    assert rig.u.tolist() == [5.5, 45] and rig.rows()[-1]["note"] == "as found"


def test_a_kill_during_the_first_measurement_leaves_nothing_to_take_back(rig, monkeypatch):
    rig.u[:], rig.answer = [5.5, 45], False
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(tuner.Tuner, "_hand_back", lambda *_: None)
        patch.setattr(rig, "beat", lambda: fail(Killed))
        rig.run(5)
    rig.run(5)
    assert not rig.writes and rig.rows()[0]["note"] == "as found; interrupted"


def test_a_log_that_cannot_be_written_does_not_keep_it_from_returning(rig, monkeypatch):
    def full():
        monkeypatch.setattr("scfo_gym.live.journal.write_atomically", lambda *_: fail(OSError()))
        raise KeyboardInterrupt

    rig.in_second_move(full)
    with pytest.raises(KeyboardInterrupt):
        rig.run(5)
    assert rig.u.tolist() == rig.first_move and any("log lacks" in x for x in rig.said)


def test_another_file_is_not_taken_for_its_log(rig):
    rig.log.write_text("oxygen,preheat\n4,50\n")
    with pytest.raises(ValueError, match="name a new file"):
        rig.run(1)
    assert rig.log.read_text() == "oxygen,preheat\n4,50\n" and not rig.writes


def settings(folder, old, new, **options):
    """Only the file is read; nothing is connected to."""
    return read_settings(Rig(folder, lambda text: text.replace(old, new, 1)).plant, **options)


@pytest.mark.parametrize("host", ["plant.invalid", "192.0.2.1", "localhost.invalid", "0.0.0.0"])
def test_another_host_needs_encryption_or_an_explicit_option(tmp_path, host):
    with pytest.raises(ValueError, match="--allow-unencrypted"):
        settings(tmp_path, "127.0.0.1", host)
    assert host in settings(tmp_path, "127.0.0.1", host, allow_unencrypted=True).url
    assert settings(tmp_path, "127.0.0.1", "[::1]") and settings(tmp_path, "127.0.0.1", "localhost")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[opcua]", '[opcua]\npassword = "sesame"', "SCFO_GYM_PASSWORD"),
        ("127.0.0.1", "me:sesame@127.0.0.1", "no user or password in url"),
        ("opc.tcp", "http", "url must be like"),
        ("[opcua]", '[opcua]\ncertificate = "own.der"', "needs private_key too"),
        ("[opcua]", "[opcua]\nhartbeat = 1", "did you mean 'heartbeat'"),
        ("Heater.heartbeat", "Heater.CO", "given twice"),
        ('node = "ns=2;s=Heater.CO"', "", "CO needs its OPC UA node"),
        ('"3600 s"', '"2 min"', "settle must be"),
        ("max = 150", "max = 150\nleeway = 5", "leave out leeway"),
    ],
)
def test_a_bad_plant_file_is_named(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message) as caught:
        settings(tmp_path, old, new)
    assert "sesame" not in str(caught.value)


def test_the_plant_does_not_wait_past_a_limit_for_approval(rig):
    def approve(advice, step):
        if advice.experiments < 3:
            return True
        rig.spoil = upset
        return away.wait(30)

    away, rig.approve = threading.Event(), approve
    with pytest.raises(Fault, match="CO stayed past a limit while the move waited"):
        rig.run(5)
    away.set()
    assert rig.writes[-1] == START and rig.rows()[-1]["note"].startswith("return on handing back")


def test_a_second_ctrl_c_does_not_stop_the_return(rig):
    def press():
        rig.spoil = lambda found: signal.raise_signal(signal.SIGINT) or found

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    rig.in_second_move(press)
    try:
        with pytest.raises(KeyboardInterrupt):
            rig.run(5)
    finally:
        restored = signal.signal(signal.SIGINT, usual)
    assert rig.u.tolist() == rig.first_move and "at the last safe input" in rig.said[-1]
    assert restored is signal.default_int_handler
