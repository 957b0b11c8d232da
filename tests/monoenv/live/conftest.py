import pytest
from small_city import small_city


@pytest.fixture(scope="session")
def city(tmp_path_factory):
    pytest.importorskip("libsumo")
    return small_city(tmp_path_factory.mktemp("city"))
