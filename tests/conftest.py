import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

import network_guard

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    folder = tempfile.TemporaryDirectory(prefix="network-guard-")
    config.add_cleanup(folder.cleanup)
    os.environ[network_guard.FOLDER] = folder.name
    search_path = [str(Path(network_guard.__file__).parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, search_path))
    network_guard.install()


def pytest_collection_modifyitems(items):
    """The longest files start first, so that parallel workers end together."""
    items.sort(key=lambda item: item.path.name not in ("test_workflow.py", "test_real_sky.py"))


@pytest.fixture(autouse=True)
def no_network():
    yield
    if refused := network_guard.take_refusals():
        pytest.fail(f"The test reached past its own servers: {'; '.join(refused)}", pytrace=False)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data beside the checkout. Its absence is a skip, but a failure in CI."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the public data are not in ../shared/data")
    return folder
