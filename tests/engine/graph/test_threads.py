import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from xwindgen.engine.graph.threads import run_task


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_first_task_in_is_not_the_last_out():
    def set_up(count):
        with ThreadPoolExecutor(1) as passing:  # as if the process had started so
            return passing.submit(threadpool_limits, count, "blas").result()

    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def task(arrived, may_leave):
        arrived.set()
        assert may_leave.wait(30)
        return blas_threads()

    before = max(blas_threads())
    set_up(2)
    try:
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(run_task, task, first_in, second_in)
            assert first_in.wait(30)
            second = pool.submit(run_task, task, second_in, first_out)
            assert first.result() == {1}
            first_out.set()
            assert second.result() == {1}
            assert blas_threads() == {2}
            with threadpool_limits(1, "blas"):  # the user has a say again, while the pool lives
                assert blas_threads() == {1}
    finally:
        set_up(before)
