import contextvars

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from spatialregret._arrays import gram
from spatialregret.numerics.threads import in_batches, in_parallel, one_thread, summed


@given(st.integers(1, 30), st.integers(1, 9), st.integers(1, 3))
def test_batches_give_what_one_call_gives(count, batch, threads):
    stack = np.random.default_rng(count).normal(size=(count, 3, 3))
    with threadpool_limits(threads), one_thread():
        inverses, traces = in_batches(lambda X: (np.linalg.inv(X), np.einsum("wii->w", X)), [stack], batch)
        total = summed(lambda X: X.sum(axis=0), stack, cost=10**9)
    np.testing.assert_array_equal(inverses, np.linalg.inv(stack))
    np.testing.assert_allclose(traces, np.trace(stack, axis1=1, axis2=2))
    np.testing.assert_allclose(total, stack.sum(axis=0))


@pytest.mark.parametrize("bad", [0, 1, 39])
def test_an_error_in_any_thread_reaches_the_caller(bad):
    with threadpool_limits(2), pytest.raises(ZeroDivisionError):
        in_parallel(lambda item: 1 / (item - bad), range(40))


def test_the_gram_matrix_of_a_large_stack():
    X = np.random.default_rng(0).normal(size=(2, 130, 220)).view(complex)
    np.testing.assert_allclose(gram(X), np.einsum("wki,wkj->wij", X.conj(), X), atol=1e-10)


def test_overlapping_calls_give_blas_its_threads_back():
    with threadpool_limits(2):
        before, first, second = threadpool_info(), one_thread(), one_thread()
        contexts = contextvars.Context(), contextvars.Context()
        for call, context in zip((first, second), contexts, strict=True):
            context.run(call.__enter__)
        for call, context in zip((first, second), contexts, strict=True):
            context.run(call.__exit__, None, None, None)
        assert threadpool_info() == before and any(pool["num_threads"] == 2 for pool in before)
