"""Start the stand, the service and the panel, and keep them running until Ctrl-C."""

import asyncio
import contextlib
import gc
import secrets
import socket
from pathlib import Path

import tomli_w

from controller.access.identity import ensure_identity, server_certificate_path
from controller.access.roles import Role
from controller.access.trust import TrustList
from controller.access.users import Users
from controller.panel.app import make_app
from controller.panel.opcua_client import Controller
from controller.panel.server import DEFAULT_PORT, listening, stop_signal
from simulators.live.setup import LineSetup
from simulators.live.stand import LiveStand
from simulators.plant.cases import draw
from simulators.training.service_process import ServiceProcess
from simulators.training.trainer import TRAINER, add_trainer_page

_HOST = "127.0.0.1"
_SHORT_LOAD_KG = 8  # any less would be loaded in fine feed alone, and take longer
_PROPELLANT = ("liquid", "liquid_kg_per_l", "vapour_kpa", "vapour_kg_per_mol", "pressure_kpa_gauge")


def run_training(folder: Path, seed: int, port: int | None = None) -> None:
    if port is None:
        port = _free_port(DEFAULT_PORT)
    endpoint = f"opc.tcp://{_HOST}:{_free_port()}"
    lines = [
        _line("oxidizer", "n2o4", seed, scale="mt-sics", gas_meter="bronkhorst-modbus"),
        _line("fuel", "udmh", seed + 1, scale="laumas-modbus", gas_meter="alicat"),
    ]
    site = {"name": "Training stand", "opcua": {"endpoint": endpoint}}
    print("Starting a simulated stand, the controller and the panel...", flush=True)
    with LiveStand(folder, lines, site=site) as stand:
        _add_short_recipes(stand)
        asyncio.run(_run(stand, endpoint, port))


async def _run(stand: LiveStand, endpoint: str, port: int) -> None:
    stop, data = stop_signal(), stand.folder / "data"
    identity = ensure_identity(data, "panel")
    TrustList(data).add(identity.certificate.read_bytes())
    passwords = {TRAINER: _add_user(data, TRAINER, Role.ENGINEER)}
    passwords["trainee"] = _add_user(data, "trainee", Role.OPERATOR)
    app = make_app(Controller(endpoint, server_certificate_path(data), identity))
    add_trainer_page(app, stand)
    gc.freeze()  # the stand-ins share this process, and a long collection would silence them
    async with listening(app, _HOST, port) as address:
        service = ServiceProcess(stand, data)
        try:
            if await service.start(stop):
                print(_welcome(address, passwords, stand.folder), flush=True)
                await service.keep_running(stop)
        finally:
            await service.stop()


def _line(name: str, case: str, seed: int, *, scale: str, gas_meter: str) -> LineSetup:
    """A bench-size tank of the real propellant, so that a lesson's fill takes a minute or two."""
    bench, propellant = draw("bench", seed), draw(case, seed)
    plant = {key: getattr(propellant, key) for key in _PROPELLANT}
    plant["tank_l"] = bench.tank_l * bench.liquid_kg_per_l / propellant.liquid_kg_per_l
    return LineSetup(name, "bench", seed, scale=scale, gas_meter=gas_meter, plant=plant)


def _add_short_recipes(stand: LiveStand) -> None:
    for line in stand.lines.values():
        recipe = {**line.setup.recipe_document(line.spec), "target_kg": _SHORT_LOAD_KG}
        path = stand.recipes_dir / f"{line.name}-short.toml"
        path.write_text(tomli_w.dumps(recipe), encoding="utf-8")


def _add_user(data: Path, name: str, role: Role) -> str:
    password = "-".join(secrets.token_hex(2) for _ in range(3))
    Users(data).add(name, role, password)
    return password


def _free_port(wanted: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with contextlib.suppress(OSError):
            probe.bind((_HOST, wanted))
            return int(probe.getsockname()[1])
    return _free_port() if wanted else 0


def _welcome(address: str, passwords: dict[str, str], folder: Path) -> str:
    return f"""
  Panel     {address}
  User      {TRAINER}
  Password  {passwords[TRAINER]}

The trainer injects faults and refills the tanks at {address}trainer
A pupil can log in without that page as trainee, password {passwords["trainee"]}
These logins are for this run only. Its files are in {folder}
Everything is simulated. Ctrl-C stops it."""
