import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from controller.cli import panel, serve

DEPLOY = Path(__file__).parents[2] / "deploy"
INSTALLED = "/opt/fuelctl/current/bin/fuelctl"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not on PATH")
def test_systemd_accepts_the_units(tmp_path):
    units = []
    for unit in (DEPLOY / "systemd").glob("*.service"):
        # It insists that the program exists.
        units.append(tmp_path / unit.name)
        units[-1].write_text(unit.read_text().replace(INSTALLED, sys.executable))
    assert len(units) == 2
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(("unit", "module"), [("fuelctl", serve), ("fuelctl-panel", panel)])
def test_the_units_give_options_that_the_commands_take(unit, module):
    text = (DEPLOY / "systemd" / f"{unit}.service").read_text()
    program, name, *arguments = shlex.split(text.partition("\nExecStart=")[2].splitlines()[0])
    command = get_command(module.app)
    assert (program, name) == (INSTALLED, command.name)
    given = {argument for argument in arguments if argument.startswith("--")}
    assert given <= {option for parameter in command.params for option in parameter.opts}
    assert given >= {parameter.opts[0] for parameter in command.params if parameter.required}


def test_the_installer_refuses_a_damaged_bundle_and_changes_nothing(tmp_path):
    shutil.copy(DEPLOY / "install.sh", tmp_path)
    (tmp_path / "VERSION").write_text("cut short")
    (tmp_path / "SHA256SUMS").write_text("0" * 64 + "  VERSION\n")
    command = ["sh", tmp_path / "install.sh", "--root", tmp_path / "pc"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "the bundle is damaged" in done.stderr
    assert list((tmp_path / "pc").iterdir()) == []
