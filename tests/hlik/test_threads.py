import threading

import numpy as np
import pytest
from threadpoolctl import OpenBLASController, threadpool_info, threadpool_limits

import hlik
from hlik.iwls import AugmentedGLM
from hlik.threads import LARGEST_SMALL_ORDER, one_blas_thread


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def three_threads():
    with threadpool_limits(3, "blas"):
        if threads() != {3}:
            pytest.skip("This BLAS has no threads to set.")
        yield


def test_blocks_nest_and_the_callers_setting_survives_an_error():
    with pytest.raises(ZeroDivisionError), one_blas_thread():
        assert one_blas_thread()(threads)() == {1}
        assert threads() == {1}
        raise ZeroDivisionError
    assert threads() == {3}


def test_large_matrices_keep_their_threads():
    with one_blas_thread(LARGEST_SMALL_ORDER + 1):
        assert threads() == {3}


def test_a_block_that_outlasts_another_threads_does_not_leave_the_limit_on():
    entered, leave = threading.Event(), threading.Event()

    @one_blas_thread()
    def other():
        entered.set()
        leave.wait()

    thread = threading.Thread(target=other)
    with one_blas_thread():
        thread.start()
        entered.wait()
    # The fixture's own limit would stop the other thread from changing anything.
    getattr(OpenBLASController, "clear_controlling_thread", lambda: None)()
    leave.set()
    thread.join()
    assert threads() == {3}


def test_the_solver_uses_one_thread(monkeypatch):
    seen, maximise = set(), AugmentedGLM.maximise
    monkeypatch.setattr(AugmentedGLM, "maximise", lambda *a: seen.update(threads()) or maximise(*a))
    hlik.fit(hlik.HGLM(np.ones((4, 1))), np.array([10.0, 12, 20, 23]))
    assert (seen, threads()) == ({1}, {3})
