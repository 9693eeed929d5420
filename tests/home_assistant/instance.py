"""A new Home Assistant, driven through its own APIs."""

import asyncio
import contextlib
import itertools
import subprocess

import aiohttp

CONFIGURATION = """
homeassistant:
  internal_url: {address}
  media_dirs: {{local: "{folder}/media"}}
zeroconf:
assist_pipeline:
input_boolean:
  bulb:
template:
  - light:
      - name: Kitchen light
        state: "{{{{ is_state('input_boolean.bulb', 'on') }}}}"
        turn_on: {{action: input_boolean.turn_on, entity_id: input_boolean.bulb}}
        turn_off: {{action: input_boolean.turn_off, entity_id: input_boolean.bulb}}
automation:
  - triggers: {{trigger: conversation, command: "tell me (a|the) story"}}
    actions:
      set_conversation_response: >
        Once upon a time, a miller lived beside a slow brown river. Every morning he walked down to the water
        and counted the ducks. There were always seven, until one day in spring there were nine.
        He counted them again, and then he went to fetch his wife, who was better with numbers than he was.
"""


async def eventually(ask, seconds=60):
    """The first true answer. Home Assistant refuses connections while it starts."""
    async with asyncio.timeout(seconds):
        while True:
            with contextlib.suppress(aiohttp.ClientError):
                if answer := await ask():
                    return answer
            await asyncio.sleep(0.2)


class Instance:
    def __init__(self, python, folder, host):
        self._python, self._folder, self._address = python, folder, f"http://{host}:8123"
        self._session, self._numbers = aiohttp.ClientSession(self._address, raise_for_status=True), itertools.count(1)
        self._token = self._process = None
        (folder / "configuration.yaml").write_text(CONFIGURATION.format(address=self._address, folder=folder))

    async def start(self):
        command = [self._python, "-I", "-m", "homeassistant", "--config", self._folder, "--skip-pip"]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        if not self._token:
            owner = {"client_id": self._address, "name": "Owner", "username": "owner", "password": "check"}
            made = await eventually(lambda: self.post("onboarding/users", **owner, language="en"), 300)
            grant = {"grant_type": "authorization_code", "code": made["auth_code"], "client_id": self._address}
            self._token = (await (await self._session.post("/auth/token", data=grant)).json())["access_token"]
            self._session.headers["Authorization"] = f"Bearer {self._token}"

        async def is_running():
            return (await self.get("core/state"))["state"] == "RUNNING"

        await eventually(is_running, 300)
        assert not (await self.get("config"))["recovery_mode"], "Home Assistant has refused its configuration"

    async def stop(self):
        self._process.terminate()
        await asyncio.to_thread(self._process.wait)

    async def close(self):
        await self.stop()
        await self._session.close()

    async def get(self, path):
        return await (await self._session.get(f"/api/{path}")).json()

    async def post(self, path, **body):
        return await (await self._session.post(f"/api/{path}", json=body)).json()

    async def ask(self, command, **fields):
        """One command of the WebSocket API."""
        async with self._session.ws_connect("/api/websocket") as socket:
            await socket.receive_json()
            await socket.send_json({"type": "auth", "access_token": self._token})
            await socket.receive_json()
            await socket.send_json({"id": next(self._numbers), "type": command, **fields})
            answer = await socket.receive_json()
        assert answer["success"], answer
        return answer["result"]

    async def state(self, entity):
        return (await self.get(f"states/{entity}"))["state"]

    async def reaches(self, entity, state, seconds=60):
        async def has_reached():
            return await self.state(entity) == state

        try:
            await eventually(has_reached, seconds)
        except TimeoutError:
            raise AssertionError(f"{entity} has not become {state}") from None
