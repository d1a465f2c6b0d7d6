import asyncio
import re
from pathlib import Path
from xml.etree import ElementTree

from asyncua import Server, ua

from controller.config.site import load_site
from controller.core.messages import Outcome
from controller.core.states import State
from controller.opcua import bits, day_nodes, nodes
from controller.opcua.nodeset import export

ROOT = Path(__file__).parents[3]
SITE_MEMBERS = (*nodes.SITE_VARIABLES, *nodes.SITE_METHODS)
LINE_MEMBERS = (*nodes.LINE_VARIABLES, *nodes.LINE_METHODS)


def test_the_nodeset_loads_into_another_server_with_every_node(tmp_path):
    site, path = load_site(ROOT / "deploy/examples/water/site.toml"), tmp_path / "nodes.xml"
    (line,) = site.lines
    path.write_bytes(asyncio.run(export(site)))
    assert ElementTree.parse(path).find("{*}Models/{*}Model").get("ModelUri") == "urn:fuelctl"

    async def check():
        server = Server()
        await server.init()
        imported = {node.Identifier for node in await server.import_xml(path)}
        assert {f"Site.{member.name}" for member in SITE_MEMBERS} <= imported
        assert {f"{line}.{member.name}" for member in LINE_MEMBERS} <= imported
        assert f"{line}.Conditions.emergency_stop" in imported
        index = await server.get_namespace_index("urn:fuelctl")

        async def read(*names):
            path = [f"{index}:{line}", f"{index}:{names[0]}", f"0:{names[1]}"]
            return await (await server.nodes.objects.get_child(path)).read_value()

        assert (await read("DeliveredKg", "EngineeringUnits")).UnitId == 4933453
        capacity_kg = site.lines[line].scale.capacity_kg
        assert await read("DeliveredKg", "EURange") == ua.Range(0, capacity_kg)
        assert [each.Name for each in await read("Arm", "InputArguments")] == [
            "recipe",
            "target_kg",
        ]

    asyncio.run(check())


def documented(heading):
    text = (ROOT / "docs/opcua.md").read_text(encoding="utf-8")
    section = text.split(f"\n### {heading}\n")[1].split("\n#")[0]
    first_cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return sorted(name for cell in first_cells for name in re.findall(r"`(\w+)[`(]", cell))


def test_the_manual_lists_every_node_and_no_other():
    """Those that follow a pattern are described by it."""
    for heading, members in {
        "A line's variables": (*nodes.OWN_LINE_VARIABLES, *day_nodes.LINE_VARIABLES),
        "A line's methods": nodes.LINE_METHODS,
        "The site": (*nodes.OWN_SITE_VARIABLES, *day_nodes.SITE_VARIABLES, *nodes.SITE_METHODS),
    }.items():
        assert documented(heading) == sorted(member.name for member in members)


def test_every_state_outcome_and_command_has_a_number_of_its_own_as_in_the_manual():
    manual = (ROOT / "docs/opcua.md").read_text(encoding="utf-8")
    for tag, codes, members in [
        ("StateCode", bits.STATE_CODES, State),
        ("OutcomeCode", bits.OUTCOME_CODES, Outcome),
        ("CommandCode", bits.COMMAND_CODES, bits.TAG_COMMANDS),
    ]:
        assert len(set(codes.values())) == len(codes)
        (row,) = re.findall(rf"^\| `{tag}` .*", manual, re.MULTILINE)
        listed = {name: int(number) for number, name in re.findall(r"(\d+) `(\w+)`", row)}
        assert listed == {member: codes[member] for member in members}
