from tests.surface import RELEASED, promises


def test_everything_released_is_still_offered():
    assert set(RELEASED.read_text().splitlines()) - set(promises()) == set()


def test_everything_offered_is_recorded():
    assert set(promises()) - set(RELEASED.read_text().splitlines()) == set(), (
        "run python -m tests.surface"
    )
