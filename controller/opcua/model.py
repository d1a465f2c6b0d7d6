"""The stand as clients see it: everything behind the sessions."""

import time

from controller.opcua.admission import Admission
from controller.opcua.archive import Archive
from controller.opcua.commands import Commands
from controller.opcua.conditions import Conditions
from controller.opcua.data_files import DataFiles
from controller.opcua.history import History
from controller.opcua.node_store import Store
from controller.opcua.tags import Tags
from controller.opcua.uplink import Uplink
from controller.opcua.values import Values
from controller.service.ipc import STALE_S, Greeting, ScanStatus


class Model:
    def __init__(self, space: Store, greeting: Greeting, uplink: Uplink) -> None:
        self.space, self.site = space, greeting.site
        self.admission = Admission(greeting.data, uplink.audit)
        self.history = History(greeting.data)
        self.values = Values(space, self.site, self.history)
        self.conditions = Conditions(space, self.site.lines)
        self.data_files = DataFiles(greeting, self.values)
        self.archive = Archive(greeting.data)
        self.commands = Commands(uplink, self.values, self.conditions)
        self.tags = {
            name: Tags(name, line.scale.capacity_kg, self.commands, self.values)
            for name, line in self.site.lines.items()
        }

    async def start(self) -> None:
        await self.history.open()
        self.values.start()
        self.go_silent()
        await self.data_files.refresh()

    def follow(self, status: ScanStatus) -> None:
        if time.monotonic() - status.scanned_s <= STALE_S:
            self.values.follow(status)
            self.conditions.follow(status)
            self.data_files.follow(status)

    def check_age(self) -> None:
        if self.values.overdue():
            self.go_silent()

    def go_silent(self) -> None:
        self.values.go_silent()
        self.conditions.go_silent()
