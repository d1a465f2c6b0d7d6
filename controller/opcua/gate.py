"""Who gets in: the client's certificate first, then its user's password."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from pathlib import Path

import structlog
from asyncua.common.utils import ServiceError
from cryptography import x509

from controller.access.lockout import LOCK_S, Lockout
from controller.access.trust import TrustList, fingerprint, unfit
from controller.access.users import LONGEST_NAME, Account, Users, password_fits
from controller.errors import InputError
from controller.opcua.standard import Codes

log = structlog.get_logger()


class Gate:
    def __init__(self, data: Path, audit: Callable[[str, str], None]) -> None:
        self._users = Users(data)
        self._trust = TrustList(data)
        self._audit = audit
        self._lockout = Lockout()
        # One hash at a time bounds the memory, and lets no guess slip past the lockout.
        self._hashing = asyncio.Lock()
        self._accounts = self._users.all()
        if not self._accounts:
            log.warning("nobody can log in yet; add a user with `fuelctl user add`")

    def admit_certificate(self, der: bytes) -> None:
        if not self._trust.trusts(der):
            with contextlib.suppress(OSError):
                if self._trust.keep_refused(der):
                    log.warning(
                        "refused an unknown client; see `fuelctl trust list`",
                        fingerprint=fingerprint(der),
                    )
            raise ServiceError(Codes.BadCertificateUntrusted)
        if unfit(x509.load_der_x509_certificate(der)):
            raise ServiceError(Codes.BadCertificateTimeInvalid)

    async def admit_user(self, name: str, password: str, der: bytes) -> Account:
        name = name[: LONGEST_NAME + 1]
        client = f"client {fingerprint(der)[:16]}"
        async with self._hashing:
            if self._lockout.locked(name, time.monotonic()):
                raise ServiceError(Codes.BadUserAccessDenied)
            try:
                account = self._users.all().get(name)
            except InputError as error:
                log.error("cannot read the users", cause=str(error))
                raise ServiceError(Codes.BadUserAccessDenied) from None
            # Counted first, so that hanging up before the answer does not hide a guess.
            self._lockout.failed(name, time.monotonic())
            if await asyncio.to_thread(password_fits, account, password) and account:
                self._lockout.succeeded(name)
                self._accounts[name] = account
                self._audit(name, f"logged in from {client}")
                return account
            locked = self._lockout.locked(name, time.monotonic())
        # An unknown name is often a password typed in the wrong field, so it is not recorded.
        lock = f"; locked for {LOCK_S:g} s" if locked else ""
        self._audit(name if account else "", f"failed to log in from {client}{lock}")
        raise ServiceError(Codes.BadUserAccessDenied)

    def reread(self) -> None:
        # If the file cannot be read the sessions stay: an operator must still be able to hold.
        with contextlib.suppress(InputError):
            self._accounts = self._users.all()

    def still(self, account: Account, der: bytes) -> Account | None:
        """The account as of the last reading, or None if its login no longer stands."""
        now = self._accounts.get(account.name)
        if now and now.password_hash == account.password_hash and self._trust.trusts(der):
            return now
        return None
