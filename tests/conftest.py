import pytest
from hypothesis import HealthCheck, settings

import spatialregret as sr
from spatialregret.solvers.threads import one_thread

settings.register_profile(
    "quick",
    max_examples=20,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def _single_threaded_blas():
    """The tests run in parallel processes, whose BLAS threads would compete."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), one_thread():
        yield


@pytest.fixture(scope="session")
def five_bus():
    return sr.five_bus()


@pytest.fixture(scope="session")
def h2_oracle(five_bus):
    return sr.synthesize(five_bus, sr.H2(), graph=five_bus.graph.watching(1))


@pytest.fixture(scope="session")
def regret_design(five_bus, h2_oracle):
    return sr.synthesize(five_bus, sr.Regret(h2_oracle), tol=1e-4)
