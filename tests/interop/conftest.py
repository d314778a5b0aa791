from collections.abc import Iterator

import pytest
from servers import Group, start_group, until


@pytest.fixture
def group() -> Iterator[Group]:
    """A fresh group, which must end with equal data on all members."""
    with start_group() as started:
        yield started
        until("the members to hold equal data", lambda: len(started.digests()) == 1)
