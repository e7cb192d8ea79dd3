import gzip
import os
import subprocess
import sys
import time

import pytest

from scfo_agents.compare.store import open_store

pytestmark = pytest.mark.usefixtures("no_report")


def test_a_killed_comparison_resumes_and_leaves_no_worker(gated, gone, small, tmp_path):
    plant, log = gated
    command = [sys.executable, "-m", "scfo_agents", "compare", plant, "--method", "auto"]
    command += ["--seeds", "5", "--horizon", "1", "--workers", "1", "--out", tmp_path / "out"]
    with subprocess.Popen(command) as process:
        try:
            worker = log(3)[-1][0]
            while len(list((tmp_path / "out/runs").glob("*.gz"))) < 2:
                assert process.poll() is None
                time.sleep(0.02)
        finally:
            process.kill()
    gone(worker)  # though it is in the middle of a run
    (tmp_path / "gate").touch()
    found = small(plant, "random", "auto", seeds=5, horizon=1, workers=1)
    assert (found.reused, len(log()), found.failures()) == (2, 3 + 3, [])


def test_a_file_that_the_plant_reads_is_part_of_it(write_plant, small, tmp_path):
    plant = write_plant(
        """
    if x > 0.4:
        import later
        here = Path(__file__).parent
        (here / "scratch").write_text(str(time.time()))
        (here / "scratch").read_text()
        extra = float((here / "price.txt").read_text()) + later.TAX
    """
    )
    (tmp_path / "plant/price.txt").write_text("1")
    (tmp_path / "plant/later.py").write_text("TAX = 0")

    def again():
        return small(plant, "fixed:0.5,0", "none", workers=1)

    first = again()
    assert [set(x.reads) for x in first.results[0].outcomes] == [{"price.txt", "later.py"}] * 2
    assert again().reused == 2
    (tmp_path / "plant/price.txt").write_text("3")
    second = again()
    assert second.reused == 0
    assert second.runs()[1]["final_objective"] == pytest.approx(
        first.runs()[1]["final_objective"] + 2
    )


@pytest.mark.usefixtures("inline")
def test_damaged_runs_are_played_again_to_the_same_tables(small, tmp_path):
    folder = small("Obstacles", seeds=3).folder
    before = {path: path.read_bytes() for path in folder.glob("*.csv")}
    files = sorted((folder / "runs").iterdir())
    files[0].write_bytes(files[0].read_bytes()[:-9])
    files[1].write_bytes(b"")
    files[2].write_bytes(gzip.compress(b"[]"))
    files[3].write_bytes(files[4].read_bytes())
    (folder / "runs/.half-written.tmp").touch()
    assert small("Obstacles", seeds=3).reused == 2
    assert sorted((folder / "runs").iterdir()) == files
    assert len(before) == 3
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.usefixtures("inline")
def test_an_interrupted_fresh_start_leaves_no_old_run(small):
    def interrupt(done, total):
        if done == 1:
            raise KeyboardInterrupt

    small("Obstacles", workers=1)
    with pytest.raises(KeyboardInterrupt):
        small("Obstacles", fresh=True, report=interrupt)
    assert small("Obstacles").reused == 1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("runs.csv", "the user's own", "holds other files"),
        ("comparison.json", '{"format": 2}', "format 2.*upgrade"),
        ("comparison.json", "{", "damaged"),
    ],
)
def test_a_folder_that_is_not_ours_is_left_alone(small, tmp_path, name, content, message):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        small("Obstacles")
    assert os.listdir(tmp_path / "out") == [name]
    assert (tmp_path / "out" / name).read_text() == content


def test_two_comparisons_do_not_share_a_folder(small, tmp_path):
    with open_store(tmp_path / "out"), pytest.raises(ValueError, match="another comparison"):
        small("Obstacles")
