"""A server with no token serves its own machine alone, whichever host runs it."""

import base64
import hmac

import pytest
from starlette.testclient import TestClient

from streamfront_server import ServerSettings, create_app
from tests.server.talk import END, http, talk

ROUTES = [
    *(("POST", f"/v1/{name}") for name in ("extract", "clean", "segment")),
    *(("GET", path) for path in ("/metrics", "/v1/presets", "/v1/wake-words", "/", "/web/main.js", "/docs")),
]
STRANGER = "203.0.113.9"


def from_peer(address, **settings):
    """The application, called in this process with that peer in its scope."""
    app = create_app(ServerSettings(**settings), on_call=lambda call, frames: None)
    return TestClient(app, base_url="http://localhost", client=address and (address, 50_000))


def first_message(client, route, **headers):
    with client.websocket_connect(f"ws://localhost/v1/{route}", headers=headers) as socket:
        if route == "twilio":
            socket.send_json({"event": "stop"})
        return socket.receive_json()


@pytest.mark.parametrize(
    "header", [{"X-Forwarded-For": STRANGER}, {"X-Forwarded-For": "127.0.0.1"}, {"Forwarded": f"for={STRANGER}"}]
)
def test_a_forwarded_request_is_refused_and_told_the_remedy(server, header):
    for method, path in ROUTES:
        answer = http.request(method, server.url + path, headers=header)
        assert (answer.status_code, answer.json()["code"]) == (401, "unauthorized"), path
    for route in ("stream", "listen", "twilio"):
        code, close, message = talk(server, END, route=route, headers=header).refusal
        assert (code, close) == ("unauthorized", 1008) and "STREAMFRONT_TOKEN" in message
    assert http.get(f"{server.url}/readyz", headers=header).status_code == 200


@pytest.mark.parametrize("name", ["X-Real-IP", "Via", "X-Forwarded-Proto", "CF-Connecting-IP", "True-Client-IP"])
def test_every_usual_mark_of_a_proxy_counts(name):
    assert from_peer("127.0.0.1").get("/metrics", headers={name: "x"}).status_code == 401


@pytest.mark.parametrize("settings", [{}, {"twilio_auth_token": "theirs"}, {"token": " \n"}, {"allowed_hosts": "*"}])
@pytest.mark.parametrize("peer", [STRANGER, "192.168.1.2", "::ffff:10.0.0.1", "2001:db8::1", "unknown", None])
def test_another_machine_is_refused_on_every_route(peer, settings):
    client = from_peer(peer, **settings)
    assert {client.request(*route).status_code for route in ROUTES} == {401}
    assert {first_message(client, route)["code"] for route in ("stream", "listen", "twilio")} == {"unauthorized"}


@pytest.mark.parametrize(
    ("peer", "settings"),
    [
        ("127.0.0.2", {}),
        ("::1", {}),
        ("::ffff:127.0.0.1", {}),
        (STRANGER, {"allow_anonymous": True}),
        (STRANGER, {"token": "right"}),
        (STRANGER, {"token": " right\r\n"}),
    ],
)
def test_who_is_served(peer, settings):
    assert from_peer(peer, **settings).get("/metrics", headers={"Authorization": "Bearer right"}).status_code == 200


def test_twilios_signature_opens_its_own_route_and_no_other():
    client = from_peer(STRANGER, twilio_auth_token="theirs\n")
    signature = base64.b64encode(hmac.digest(b"theirs", b"wss://calls.example/v1/twilio", "sha1")).decode()
    signed = {"Host": "calls.example", "X-Twilio-Signature": signature}
    assert "must begin with a start message" in first_message(client, "twilio", **signed)["message"]
    assert first_message(client, "stream", **signed)["code"] == "unauthorized"
