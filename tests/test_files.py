import subprocess
import sys

from scfo_gym.files import write_atomically

# A writer that stops just before its rename, until its stdin closes.
WRITER = """
import os, runpy, sys
files = runpy.run_path(sys.argv[1])
os.fsync = lambda _: (print(flush=True), sys.stdin.read())
files["write_atomically"](sys.argv[2], "slow")
"""


def paused_writer(path):
    command = [sys.executable, "-c", WRITER, write_atomically.__code__.co_filename, str(path)]
    writer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    writer.stdout.readline()
    return writer


def test_a_dead_writers_draft_goes_at_the_next_write_and_a_living_ones_stays(tmp_path):
    path, others = tmp_path / "runs[1].csv", {tmp_path / ".runs[1].csv.mine.tmp"}
    for other in others:
        other.touch()
    with paused_writer(path) as living, paused_writer(path) as dead:
        dead.kill()
        dead.wait()
        assert len(list(tmp_path.iterdir())) == 3
        write_atomically(path, "quick")
        assert len(set(tmp_path.iterdir()) - others - {path}) == 1
        living.communicate()
    assert living.returncode == 0 and path.read_text() == "slow"
    assert set(tmp_path.iterdir()) == {path, *others}
