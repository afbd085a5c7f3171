import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cachetools import LRUCache
from threadpoolctl import threadpool_info

from afbf.core import cache
from afbf.core.threads import serial_blas, thread_map


def test_threads_that_ask_at_once_share_one_computation():
    calls = []

    @cache.cached
    def slow(key):
        calls.append(key)
        time.sleep(0.05)
        return np.zeros(3)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(slow, [1] * 4))
    assert calls == [1]
    assert all(result is results[0] for result in results)


def test_the_oldest_arrays_go_when_the_bytes_run_out(monkeypatch):
    monkeypatch.setattr(cache, "_store", LRUCache(200_000, cache._store.getsizeof))
    calls = []

    @cache.cached
    def block(key):
        calls.append(key)
        return (np.zeros(10_000),)

    for key in (1, 2, 1, 3, 1, 2):
        block(key)
    assert calls == [1, 2, 3, 2]


def test_a_failure_is_not_remembered():
    answers = iter([0, 2])

    @cache.cached
    def inverse():
        return 1 / next(answers)

    with pytest.raises(ZeroDivisionError):
        inverse()
    assert inverse() == 0.5


def test_blas_is_held_to_one_thread_from_any_thread_and_released():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def inside():
        with serial_blas:
            return blas_threads()

    inside()
    before = blas_threads()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(inside).result() == {1}
    assert blas_threads() == before


def test_nested_work_stays_on_its_thread(monkeypatch):
    monkeypatch.setenv("AFBF_THREADS", "2")

    def outer(_):
        return set(thread_map(lambda _: threading.get_ident(), range(4))), threading.get_ident()

    assert all(inner == {own} for inner, own in thread_map(outer, range(2)))
