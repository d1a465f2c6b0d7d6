"""Who gets in: the client's certificate first, then its user's password."""

import asyncio
import contextlib
import hmac
import secrets
import time
from collections.abc import Callable
from datetime import UTC, date, datetime
from pathlib import Path

import structlog
from cryptography import x509

from controller.access.lockout import LOCK_S, Lockout
from controller.access.trust import TrustList, expires_soon, fingerprint, unfit
from controller.access.users import LONGEST_NAME, Account, Users, password_fits
from controller.errors import InputError
from controller.opcua.standard import Codes, ServiceError
from controller.opcua.time_slices import FairLock

log = structlog.get_logger()


class Admission:
    def __init__(self, data: Path, audit: Callable[[str, str], None]) -> None:
        self._users = Users(data)
        self._trust = TrustList(data)
        self._audit = audit
        self._lockout = Lockout()
        self._digest_key = secrets.token_bytes(32)
        # One hash at a time bounds the memory, and lets no guess slip past the lockout.
        self._hashing = FairLock()
        self._warned: dict[tuple[bytes, str], date] = {}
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
        certificate = x509.load_der_x509_certificate(der)
        mend = "make another with `fuelctl trust make`"
        if problem := unfit(certificate):
            self._warn(der, f"is refused: {problem}; check the clock, or {mend}")
            raise ServiceError(Codes.BadCertificateTimeInvalid)
        if expires_soon(certificate):
            self._warn(der, f"expires on {certificate.not_valid_after_utc:%Y-%m-%d}; {mend}")

    def digest(self, password: str) -> bytes:
        """Tells one password from another, within this process only."""
        return hmac.digest(self._digest_key, password.encode(errors="surrogateescape"), "sha256")

    async def admit_user(
        self, name: str, password: str, der: bytes, is_waiting: Callable[[], bool]
    ) -> Account:
        name, digest = name[: LONGEST_NAME + 1], self.digest(password)
        try:
            self._accounts = self._users.all()
        except InputError as error:
            log.error("cannot read the users", cause=str(error))
            raise ServiceError(Codes.BadUserAccessDenied) from None
        account, client = self._accounts.get(name), f"client {fingerprint(der)[:16]}"
        # An unknown name is often a password typed in the wrong field, so it is not recorded.
        known_name = name if account else ""
        # Another HMI cannot lock this one out, and a new password starts with a clean sheet.
        party = (name, der, account and account.password_hash)
        async with self._hashing.lane((known_name, der)):
            if self._lockout.refuses(party, digest, time.monotonic()):
                raise ServiceError(Codes.BadUserAccessDenied)
            async with self._hashing.shared:
                # Clients that give up and try again would otherwise lengthen the queue for ever.
                if not is_waiting():
                    raise ServiceError(Codes.BadSessionIdInvalid)
                fits = await asyncio.to_thread(password_fits, account, password)
            if fits and account:
                self._lockout.succeeded(party, time.monotonic())
                self._audit(name, f"logged in from {client}")
                return account
            self._lockout.failed(party, digest, time.monotonic())
        text = f"failed to log in from {client}"
        if self._lockout.locked(party, time.monotonic()):
            text += f"; locked there for {LOCK_S:g} s"
            log.warning(f"{text}; mend the password that it keeps", user=known_name)
        self._audit(known_name, text)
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

    def _warn(self, der: bytes, what: str) -> None:
        """Once a day, for a client may try every second."""
        today = datetime.now(UTC).date()
        if self._warned.get((der, what)) != today:
            self._warned[der, what] = today
            text = f"the certificate of client {fingerprint(der)[:16]} {what}"
            log.warning(text)
            self._audit("", text)
