"""All clients come back at once, as after a restart, and their passwords are checked in turn."""

import asyncio
from unittest.mock import Mock

import pytest
from asyncua import ua

from controller.access.roles import Role
from controller.access.users import Users
from controller.opcua import limits
from controller.opcua.admission import Admission
from controller.opcua.channel import ClientChannel
from controller.opcua.standard import ServiceError
from controller.opcua.time_slices import Turns


def test_no_password_is_checked_for_a_client_that_has_given_up(tmp_path):
    Users(tmp_path).add("otto", Role.OPERATOR, "his password")
    audit = Mock()
    admission = Admission(tmp_path, audit)

    async def try_again_and_again():
        tries = [
            admission.admit_user("otto", "his password", b"hmi", Mock(return_value=waiting))
            for waiting in [False] * 20 + [True]
        ]
        return await asyncio.gather(*tries, return_exceptions=True)

    *abandoned, last = asyncio.run(try_again_and_again())
    assert {type(each) for each in abandoned} == {ServiceError}
    assert (last.name, audit.call_count) == ("otto", 1)


@pytest.mark.parametrize(
    ("trusted", "admitted", "hung_up"),
    [(True, True, False), (True, False, True), (False, True, True)],
)
def test_the_time_to_log_in_does_not_end_while_a_trusted_client_waits_for_us(
    monkeypatch, trusted, admitted, hung_up
):
    monkeypatch.setattr(limits, "LOGIN_S", 0.0)
    writer = Mock(get_extra_info=lambda _: None)
    writer.transport.is_closing.return_value = False
    channel = ClientChannel(writer, [], Turns())
    channel.is_trusted, channel.hang_up = trusted, Mock()
    requests = [ua.ActivateSessionRequest()]

    async def next_request(reader):
        return requests.pop() if requests else await reader.readexactly(1)

    async def let_others_run():
        for _ in range(10):
            await asyncio.sleep(0)

    async def log_in_slowly():
        reader = asyncio.StreamReader()

        async def serve(_):
            await let_others_run()
            channel.has_logged_in = admitted

        running = asyncio.create_task(channel.run(reader, serve))
        for _ in range(3):
            await let_others_run()
        reader.feed_eof()
        await running

    monkeypatch.setattr(channel, "_next_request", next_request)
    asyncio.run(log_in_slowly())
    assert channel.hang_up.called == hung_up
