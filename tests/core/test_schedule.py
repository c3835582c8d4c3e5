import pytest

from quantest.core import schedule

GROWTHS = [schedule.CALLS, schedule.ARRAYS, schedule.WIDE_ARRAYS, schedule.COMMANDS]


@pytest.mark.parametrize("growth", GROWTHS)
def test_batches_start_small_and_overdraw_little(growth):
    cursor = schedule.Cursor(growth, None)
    while cursor.planned < 1e8:
        assert cursor.size <= max(16, cursor.planned / 8)
        cursor.advance()
    assert cursor.size >= 1 << 15


@pytest.mark.parametrize("growth", [schedule.CALLS, schedule.ARRAYS, schedule.WIDE_ARRAYS])
def test_no_batch_of_a_sampler_straddles_a_check(growth):
    cursor = schedule.Cursor(growth, None, index=16)
    while cursor.planned < 1e8:
        assert cursor.planned + cursor.size <= schedule.next_check(cursor.planned)
        cursor.advance()


def test_the_sizes_that_records_depend_on():
    sizes = [schedule.ARRAYS.size(planned) for planned in (0, 512, 2**25 - 1, 2**25, 2**40)]
    assert sizes == [16, 32, 2**17, 2**18, 2**20]


def test_a_fixed_size_never_grows():
    cursor = schedule.Cursor(schedule.ARRAYS, 10, index=1000)
    assert (cursor.size, cursor.planned) == (10, 10_000)
