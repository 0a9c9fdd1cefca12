import pytest

from streamer import running_hub


@pytest.fixture
def archive(tmp_path):
    return tmp_path / "archive.sqlite"


@pytest.fixture
def hub(archive):
    with running_hub(archive) as address:
        yield address
