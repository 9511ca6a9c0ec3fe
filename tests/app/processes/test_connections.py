import asyncio

from app.processes.connections import PairingTransport


class Wire:
    def __init__(self):
        self.writes, self.closed = [], False

    def writelines(self, pieces):
        assert not self.closed
        self.writes.append(b"".join(pieces))

    def is_closing(self):
        return self.closed

    def close(self):
        self.closed = True


def writes_after(act):
    """What reached the wire at once, and by the loop's next turn."""

    async def run():
        faults = []
        asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
        act(PairingTransport(wire := Wire()), wire)
        at_once = list(wire.writes)
        await asyncio.sleep(0)
        assert not faults
        return at_once, wire.writes

    return asyncio.run(run())


def test_a_head_goes_with_its_body_and_a_lone_write_goes_a_turn_later():
    def act(transport, _):
        for data in (b"head ", b"body", b"alone"):
            transport.write(data)

    assert writes_after(act) == ([b"head body"], [b"head body", b"alone"])


def test_closing_sends_what_is_held():
    def act(transport, wire):
        transport.write(b"head")
        transport.close()
        assert wire.closed

    assert writes_after(act) == ([b"head"], [b"head"])


def test_nothing_is_sent_to_a_caller_who_has_gone():
    def act(transport, wire):
        transport.write(b"head")
        wire.close()

    assert writes_after(act) == ([], [])
