import threading

import pytest

from core.numerics.blocks import block_slices, thread_map


@pytest.mark.parametrize("rows", [0, 1, 2, 999, 1301, 54_321])
@pytest.mark.parametrize("width", [1, 200, 500_000])
def test_blocks_hold_every_row_once_and_none_is_empty(rows, width):
    blocks = [range(rows)[block] for block in block_slices(rows, width)]
    assert [row for block in blocks for row in block] == list(range(rows))
    assert all(blocks)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_item_is_worked_on_once_and_answered_in_order(threads):
    seen = []
    with thread_map(threads) as each:
        squares = list(each(lambda n: seen.append(n) or n * n, range(300)))
    assert squares == [n * n for n in range(300)]
    assert sorted(seen) == list(range(300))


def test_the_caller_is_one_of_the_threads():
    all_three = threading.Barrier(3, timeout=30)

    def meet(_):
        all_three.wait()
        return threading.get_ident()

    with thread_map(3) as each:
        assert threading.get_ident() in set(each(meet, range(3)))


@pytest.mark.parametrize("failing", [0, 1])
def test_a_failure_arrives_only_when_no_other_call_is_running(failing):
    both, finished = threading.Barrier(2, timeout=30), threading.Event()

    def work(item):
        both.wait()
        if item == failing:
            raise ZeroDivisionError
        finished.wait(0.05)
        finished.set()

    with thread_map(2) as each:
        with pytest.raises(ZeroDivisionError):
            list(each(work, range(2)))
        assert finished.is_set()


def test_threads_do_not_run_far_ahead_of_a_stalled_one():
    begun, too_far = [], threading.Event()

    def work(item):
        begun.append(item)
        if len(begun) > 20:
            too_far.set()
        if item == 0:
            too_far.wait(0.3)
            return len(begun)
        return None

    with thread_map(3) as each:
        begun_meanwhile, *_ = each(work, range(500))
    assert begun_meanwhile <= 12
    assert len(begun) == 500
