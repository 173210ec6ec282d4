import tempfile
from pathlib import Path

import pytest

from tests.slurm.cluster import Cluster
from tests.slurm.user import User


@pytest.fixture(scope="session")
def cluster():
    # Not pytest's folder: that is private, and may be too deep for a socket's name.
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        cluster = Cluster(Path(folder))
        try:
            cluster.start()
            yield cluster
            cluster.cancel_all()
        finally:
            cluster.stop()


@pytest.fixture(scope="session")
def compiled(cluster, tmp_path_factory):
    """Fills the cache, so that no job spends its time limit on compiling."""
    User(cluster, tmp_path_factory.mktemp("compiled")).run_directly()


@pytest.fixture
def user(cluster, compiled, tmp_path):
    yield User(cluster, tmp_path)
    cluster.cancel_all()
