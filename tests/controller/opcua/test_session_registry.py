"""Who gives way, and who counts as being there."""

from types import SimpleNamespace

import pytest

from controller.access.roles import Role
from controller.access.users import Account
from controller.config.opcua_settings import OpcUaSettings
from controller.opcua import limits
from controller.opcua import session_registry as module
from controller.opcua.standard import ServiceError


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=1000.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def registry():
    admission = SimpleNamespace(reread=lambda: None, still=lambda account, _: account)
    return module.Registry(OpcUaSettings(), admission, SimpleNamespace(audit=lambda *_: None))


@pytest.fixture
def log_in(registry, clock):
    def log_in(name, role=Role.OPERATOR, certificate=b"hmi", asked_ms=600_000):
        session = registry.create(
            SimpleNamespace(connected=True, certificate=certificate), asked_ms
        )
        account = Account(name, role, "")
        registry.make_room(session, account)
        session.account, session.heard_s = account, clock.now_s
        return session

    return log_in


def test_a_client_that_leaks_sessions_loses_its_own_and_no_others(registry, log_in):
    others = [log_in("otto", certificate=b"desk"), log_in("vera", Role.VIEWER)]
    for _ in range(3 * limits.SESSIONS):
        log_in("otto")
    assert not any(session.closed for session in others)
    assert len(registry.logged_in()) == limits.SESSIONS_PER_USER + 1


def test_an_operator_gets_into_a_server_that_operators_have_filled(registry, log_in):
    lone = log_in("olga")
    for number in range(limits.SESSIONS - 1):
        log_in(f"gateway {number % 2}")
    with pytest.raises(ServiceError):
        log_in("vera", Role.VIEWER)
    log_in("otto")
    assert (len(registry.logged_in()), lone.closed) == (limits.SESSIONS, False)


def test_a_viewer_takes_only_the_place_of_one_that_has_gone(registry, log_in):
    viewers = [log_in(f"v{n % 2}", Role.VIEWER) for n in range(limits.VIEWER_SESSIONS)]
    with pytest.raises(ServiceError):
        log_in("vera", Role.VIEWER)
    registry.channel_lost(viewers[7].channel)
    log_in("vera", Role.VIEWER)
    assert [session for session in viewers if session.closed] == [viewers[7]]


def test_only_a_viewer_who_asked_for_long_and_is_connected_keeps_a_silent_session(
    registry, log_in, clock
):
    poller, gone = log_in("vera", Role.VIEWER), log_in("vera", Role.VIEWER)
    sessions = [poller, gone, log_in("vera", Role.VIEWER, asked_ms=20_000), log_in("otto")]
    registry.channel_lost(gone.channel)
    clock.now_s += 61
    registry.review()
    assert [session.closed for session in sessions] == [False, True, True, True]
    clock.now_s += 600
    registry.review()
    assert poller.closed


def test_a_gateway_that_has_written_the_heartbeat_counts_only_while_it_beats(
    registry, log_in, clock
):
    writer, _ = log_in("gateway"), log_in("gateway")
    log_in("otto")
    assert set(registry.operators()) == {"gateway", "otto"}
    registry.beat(writer, someone_is_there=False)
    assert set(registry.operators()) == {"otto"}
    registry.beat(writer, someone_is_there=True)
    clock.now_s += 29
    registry.beat(writer, someone_is_there=False)
    assert registry.operators()["gateway"] == clock.now_s - 29
    clock.now_s += 1
    assert set(registry.operators()) == {"otto"}
    registry.commanded(writer)
    assert "gateway" in registry.operators()
