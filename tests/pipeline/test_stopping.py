"""A real process that is told to stop, or cannot write, leaves the old outputs."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import pipeline
from tests.commands import HAZPLAN, small_depots, snapshot

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def endless_depots(folder):
    """Far too large for the reference formulation to prove with no gap."""
    chance = np.random.default_rng(1)
    sites = "".join(f"s{i},400,{chance.integers(900, 999)},0.01,1\n" for i in range(14))
    customers = "".join(f"c{j},{chance.integers(5, 40)},2,50\n" for j in range(90))
    matrix = "".join(f"s{i},c{j},{chance.random()},{chance.random()}\n" for i in range(14) for j in range(90))
    return small_depots(
        folder,
        {"solver": {"method": "reference", "gap": 0, "time_limit_s": 3000}},
        sites="id,capacity,fixed_cost,failure_probability,unit_risk\n" + sites,
        customers="id,demand,min_demand,penalty\n" + customers,
        matrix="site,customer,cost,risk\n" + matrix,
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_solve(tmp_path, number):
    out = pipeline.run(small_depots(tmp_path)).out
    before = snapshot(out)
    with subprocess.Popen(
        [*HAZPLAN, "run", endless_depots(tmp_path)], stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert run.stderr.readline().startswith("depots")
            with pytest.raises(subprocess.TimeoutExpired):
                run.wait(2)
            run.send_signal(number)
            message = run.communicate(timeout=120)[1]
        finally:
            run.kill()
    assert (run.returncode, message.split(":")[0], snapshot(out)) == (128 + number, "Stopped", before)


def test_a_disk_that_fills_up_while_writing_exits_2(tmp_path):
    import resource

    def small_files_only():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    study = small_depots(tmp_path)
    out = pipeline.run(study).out
    before = snapshot(out)
    ran = subprocess.run(
        [*HAZPLAN, "run", study], capture_output=True, text=True, preexec_fn=small_files_only
    )
    assert (ran.returncode, "Cannot write to" in ran.stderr, snapshot(out)) == (2, True, before), ran.stderr
