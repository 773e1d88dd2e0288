import pytest

from tests.execution.workers.rig import Rig


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)
