import shutil

import pytest
from live_runs import SAMPLES
from small_city import small_city


@pytest.fixture(scope="session")
def city(tmp_path_factory):
    pytest.importorskip("libsumo")
    return small_city(tmp_path_factory.mktemp("city"))


@pytest.fixture
def cases(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "cases")
