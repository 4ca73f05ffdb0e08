import pytest

import xgsg


@pytest.fixture
def read_text(tmp_path):
    """Save text or bytes to a file, and read it."""

    def read(content, name="data.txt", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return xgsg.read(path, **options)

    return read
