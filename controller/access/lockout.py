"""The limit on failed logins."""

ALLOWED_FAILURES = 5
LOCK_S = 60.0


class Lockout:
    """Locks a name after too many failures in a row, whether or not such a user exists."""

    def __init__(self) -> None:
        self._failures: dict[str, tuple[int, float]] = {}

    def locked(self, name: str, now_s: float) -> bool:
        self._forget_old(now_s)
        return self._failures.get(name, (0, 0.0))[0] >= ALLOWED_FAILURES

    def failed(self, name: str, now_s: float) -> None:
        self._forget_old(now_s)
        self._failures[name] = (self._failures.get(name, (0, 0.0))[0] + 1, now_s)

    def succeeded(self, name: str) -> None:
        self._failures.pop(name, None)

    def _forget_old(self, now_s: float) -> None:
        self._failures = {
            name: (count, last_s)
            for name, (count, last_s) in self._failures.items()
            if now_s - last_s < LOCK_S
        }
