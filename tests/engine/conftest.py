import pytest


@pytest.fixture(scope="module", params=["local", "ray"])
def either_workers(request):
    """Jobs with `workers=2` run on local processes, and then on a real Ray."""
    connection = pytest.importorskip("raysopt.engine.ray.connection")
    connection.disconnect()
    if request.param == "ray":
        connection.connect(2, None)
    yield request.param
    connection.disconnect()
