import asyncio
import os
from contextlib import closing
from operator import truediv

import psutil
import pytest

from app.errors import ServiceError
from app.model.abandonment import AbandonedError
from app.serving import offload
from app.serving.offload import Offloader, Weight
from tests.support import endless
from tests.support.live import wait_until

OFF_THE_LOOP = [Weight.MEDIUM, Weight.HEAVY]


@pytest.fixture
def offloader(monkeypatch):
    monkeypatch.setattr(offload, "THREADS", 1)
    monkeypatch.setattr(offload, "HELPERS", 1)
    with closing(Offloader()) as offloader:
        yield offloader


async def begun(folder):
    await asyncio.to_thread(wait_until, (folder / "begun").exists)


@pytest.mark.parametrize("weight", OFF_THE_LOOP)
def test_work_stops_when_its_caller_departs_and_the_process_lives_on(offloader, weight, tmp_path):
    before = asyncio.run(offloader.run(weight, os.getpid))
    work = offloader.run(weight, endless.in_steps, tmp_path, departure=lambda: begun(tmp_path))
    with pytest.raises(AbandonedError):
        asyncio.run(work)
    assert asyncio.run(offloader.run(weight, os.getpid)) == before
    assert (tmp_path / "stopped").exists()


def test_a_helper_that_cannot_stop_is_replaced(offloader, tmp_path):
    before = asyncio.run(offloader.run(Weight.HEAVY, os.getpid))
    work = offloader.run(
        Weight.HEAVY, endless.in_one_step, tmp_path, departure=lambda: begun(tmp_path)
    )
    with pytest.raises(AbandonedError):
        asyncio.run(work)
    assert asyncio.run(offloader.run(Weight.HEAVY, os.getpid)) != before
    assert not psutil.pid_exists(before)


@pytest.mark.parametrize("weight", OFF_THE_LOOP)
def test_work_that_still_waits_is_never_begun(offloader, weight, tmp_path):
    async def ask():
        first = asyncio.create_task(offloader.run(weight, endless.in_steps, tmp_path))
        await begun(tmp_path)
        with pytest.raises(AbandonedError):
            await offloader.run(
                weight, (tmp_path / "second").touch, departure=lambda: asyncio.sleep(0)
            )
        first.cancel()
        await offloader.run(weight, os.getpid)
        assert first.cancelled()

    asyncio.run(ask())
    assert {path.name for path in tmp_path.iterdir()} == {"begun", "stopped"}


def test_a_helpers_error_comes_with_its_traceback(offloader):
    with pytest.raises(ZeroDivisionError) as raised:
        asyncio.run(offloader.run(Weight.HEAVY, truediv, 1, 0))
    assert "run_until" in raised.value.__notes__[0]


def test_work_that_crashes_every_helper_is_refused(offloader):
    with pytest.raises(ServiceError, match="crashed twice"):
        asyncio.run(offloader.run(Weight.HEAVY, endless.crash))
    assert asyncio.run(offloader.run(Weight.HEAVY, truediv, 1, 2)) == 0.5
