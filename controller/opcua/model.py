"""The stand as clients see it: everything behind the sessions."""

import time

from asyncua.server.internal_server import InternalServer

from controller.opcua.commands import Commands
from controller.opcua.conditions import Conditions
from controller.opcua.gate import Gate
from controller.opcua.history import History
from controller.opcua.library import Library
from controller.opcua.uplink import Uplink
from controller.opcua.values import Values
from controller.service.link import STALE_S, Greeting, Status


class Model:
    def __init__(self, server: InternalServer, greeting: Greeting, uplink: Uplink) -> None:
        self.site = greeting.site
        self.uplink = uplink
        self.gate = Gate(greeting.data, uplink.audit)
        self.history = History(greeting.data)
        self.values = Values(server.aspace, self.site, self.history)
        self.conditions = Conditions(server, self.site.lines)
        self.library = Library(greeting, self.values)
        self.commands = Commands(self.site, uplink, self.values, self.conditions)

    async def start(self) -> None:
        await self.history.open()
        await self.values.start()
        await self.conditions.go_silent(time.monotonic())
        await self.library.refresh()

    async def follow(self, status: Status) -> None:
        if time.monotonic() - status.scanned_s <= STALE_S:
            await self.values.follow(status)
            await self.conditions.follow(status)
            self.library.follow(status)

    async def check_age(self) -> None:
        if self.values.overdue():
            await self.go_silent()

    async def go_silent(self) -> None:
        await self.values.go_silent()
        await self.conditions.go_silent(time.monotonic())
