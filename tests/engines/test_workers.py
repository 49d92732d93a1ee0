import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from tests.processes import environment

BUSY = """
import os, sys, time, bayes_reserve as br
class Slow(br.ODP):
    def fit(self, triangle):
        os.write(1, b"busy\\n")
        time.sleep(100)
wm = br.datasets.load("wuthrich_merz")
try:
    br.fit_portfolio(Slow(), {"a": wm, "b": wm}, workers=2)
except KeyboardInterrupt:
    sys.exit(130)
"""


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("how", ["killed", "Ctrl-C"])
def test_workers_end_with_their_parent(how):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", BUSY], env=environment(), **pipes) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == ["busy\n"] * 2
        family = [psutil.Process(parent.pid), *psutil.Process(parent.pid).children(recursive=True)]
        try:
            if how == "killed":
                parent.kill()
            else:
                for process in family:  # as a terminal does
                    process.send_signal(signal.SIGINT)
            give_up = time.monotonic() + 60
            while any(map(alive, family)) and time.monotonic() < give_up:
                time.sleep(0.1)
            assert not any(map(alive, family))
        finally:
            for process in filter(alive, family):
                process.kill()
        assert "Traceback" not in parent.stderr.read()
