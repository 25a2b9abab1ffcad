import pytest

from tests.formats.realtime.line import Line


@pytest.fixture
def line(tmp_path):
    return Line(tmp_path)
