"""The real `fuelctl serve`, started again whenever it dies, as systemd would."""

import asyncio
import contextlib
import subprocess
from pathlib import Path

from controller.errors import InputError
from simulators.live.fuelctl_process import as_guest
from simulators.live.stand import LiveStand

_RESTART_S = 3.0
_STOP_S = 30.0


class ServiceProcess:
    def __init__(self, stand: LiveStand, data: Path) -> None:
        self._stand = stand
        self._data = data
        self._log = stand.folder / "service.log"
        self._process: subprocess.Popen[str] | None = None

    async def start(self, stop: asyncio.Event) -> bool:
        """Wait until clients can connect. False if told to stop first."""
        process = self._spawn()
        ready = asyncio.create_task(asyncio.to_thread(_says_serving, process))
        while not ready.done() and not stop.is_set():
            await _pause(stop, 0.2)
        if stop.is_set():
            return False
        if not ready.result():
            last_words = self._log.read_text(errors="replace").splitlines()[-5:]
            raise InputError(f"the controller did not start; see {self._log}", *last_words)
        return True

    async def keep_running(self, stop: asyncio.Event) -> None:
        while self._stand.running and not await _pause(stop, 0.5):
            if self._process and self._process.poll() is not None:
                if await _pause(stop, _RESTART_S):
                    return
                print("The controller stopped, and is being started again.", flush=True)
                await self.stop()
                self._spawn()

    async def stop(self) -> None:
        if process := self._process:
            process.terminate()
            try:
                await asyncio.to_thread(process.wait, _STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _spawn(self) -> subprocess.Popen[str]:
        stand = self._stand
        command = [*as_guest(stand.folder), "serve", "--site", str(stand.site_path)]
        command += ["--recipes", str(stand.recipes_dir), "--data", str(self._data)]
        with self._log.open("a") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log, text=True
            )
        stand.attach(self._process)
        return self._process


def _says_serving(process: subprocess.Popen[str]) -> bool:
    return any(line.startswith("Serving") for line in process.stdout or ())


async def _pause(stop: asyncio.Event, seconds: float) -> bool:
    """Whether the stop came within that time."""
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)
    return stop.is_set()
