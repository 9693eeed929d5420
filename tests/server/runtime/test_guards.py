"""The token, foreign sites, and each limit as an operator sets it."""

import base64
import inspect
import json
import socket as sockets
import ssl
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from streamfront import PRESETS, ConfigError, Pipeline
from streamfront.core import snapshot
from streamfront.core.audio_format import AudioFormat
from streamfront_clients.commands.serve import serve
from streamfront_server import ServerSettings, run
from streamfront_server.runtime import limits
from tests.server.talk import END, TOKEN, eventually, hear, http, metric, opened, rest, say, talk
from tests.support import needs
from tests.support.serving import Server


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer wrong"}, {"Authorization": "Basic czNjcmV0"}])
def test_a_stranger_is_refused(strict, headers):
    assert talk(strict, headers=headers).refusal[:2] == ("unauthorized", 1008)
    for answer in (http.post(f"{strict.url}/v1/extract", headers=headers), http.get(f"{strict.url}/metrics")):
        assert (answer.status_code, answer.json()["code"]) == (401, "unauthorized")


def test_a_browser_shows_the_token_as_a_subprotocol(strict):
    encoded = base64.urlsafe_b64encode(TOKEN.encode()).decode().rstrip("=")
    for offer, first in ((encoded, "ready"), (encoded[:-2], "error"), ("a", "error")):
        with connect(strict.stream_url(), subprotocols=["streamfront", f"streamfront.token.{offer}"]) as socket:
            assert (socket.subprotocol, hear(socket)["type"]) == ("streamfront", first)
    assert encoded not in strict.log


def test_the_log_is_json_and_never_holds_the_token(strict):
    assert talk(strict, token=TOKEN).refusal[0] == "bad_request"
    assert talk(strict, preset=TOKEN + '\n{"event": "forged"}').refusal[0] == "bad_config"
    http.get(f"{strict.url}/nowhere", params={"token": TOKEN})
    lines = [json.loads(line) for line in strict.log.splitlines() if "ready at" not in line]
    assert {"event": "refused", "code": "bad_config"}.items() <= [x for x in lines if "code" in x][-1].items()
    assert "s3cret" not in strict.log and "forged" not in strict.log


@pytest.mark.parametrize(
    "path",
    [
        "/",
        "/web/index.html",
        "/listening",
        "/v1/presets",
        "/v1/wake-words",
        "/healthz",
        "/readyz",
        "/docs",
        "/openapi.json",
    ],
)
def test_the_page_and_the_probes_need_no_token(strict, path):
    assert http.get(strict.url + path).status_code == 200


def handshake(server, host, origin):
    """The status of a handshake that reaches the server under another name, as a browser's could."""
    with sockets.create_connection(("127.0.0.1", server.port)) as line:
        try:
            with connect(f"ws://{host}/v1/stream", sock=line, origin=origin) as socket:
                return socket.response.status_code
        except InvalidStatus as refusal:
            return refusal.response.status_code


@pytest.mark.parametrize(
    ("which", "host", "origin", "allowed"),
    [
        ("server", "localhost:8000", "http://localhost:8000", True),
        ("server", "[::1]:8000", None, True),
        ("server", "127.0.0.1:8000", "https://foreign.example", False),
        ("server", "127.0.0.1:8000", "http://127.0.0.1:9000", False),
        ("server", "127.0.0.1:8000", "null", False),
        ("server", "foreign.example:8000", "http://foreign.example:8000", False),
        ("server", "localhost.foreign.example", None, False),
        ("strict", "speech.example", "https://speech.example", True),
        ("strict", "speech.example", "https://friend.example", True),
        ("strict", "speech.example", "https://friend.example.foreign.example", False),
        ("strict", "foreign.example", None, False),
    ],
)
def test_a_foreign_page_cannot_use_the_server(request, which, host, origin, allowed):
    server = request.getfixturevalue(which)
    headers = {"Host": host} | ({"Origin": origin} if origin else {})
    assert handshake(server, host, origin) == (101 if allowed else 403)
    assert (http.post(f"{server.url}/v1/extract", headers=headers).status_code != 403) == allowed
    assert http.get(f"{server.url}/healthz", headers=headers).status_code == 200


def test_an_allowed_site_passes_the_browsers_preflight(strict):
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    answer = http.options(f"{strict.url}/v1/extract", headers={"Origin": "https://friend.example", **asking})
    assert answer.headers["Access-Control-Allow-Origin"] == "https://friend.example"


@pytest.mark.parametrize("token", [None, ""])
def test_beyond_loopback_a_server_does_not_start_without_a_token(token):
    with pytest.raises(ConfigError, match=r"STREAMFRONT_TOKEN.*--allow-anonymous"):
        run(ServerSettings(host="0.0.0.0", port=0, token=token))


def test_a_busy_port_and_a_bad_setting_are_named(server, tmp_path):
    with pytest.raises(ConfigError, match=f"port {server.port}: Address already in use"):
        run(ServerSettings(port=server.port))
    with pytest.raises(ConfigError, match="max_channels"):
        ServerSettings(max_channels=33)
    (tmp_path / "cert.pem").write_text("not a certificate")
    with pytest.raises(ConfigError, match="PEM"):
        run(ServerSettings(tls_cert=tmp_path / "cert.pem"))


def test_a_kubernetes_service_link_is_not_taken_for_the_port(monkeypatch):
    monkeypatch.setenv("STREAMFRONT_PORT", "tcp://127.0.0.1:80")
    assert ServerSettings().port == 8000


def configure(*stages, **settings):
    return [{"type": "configure", "config": {"stages": stages, "outputs": ["bands"], **settings}}]


@pytest.mark.parametrize(
    ("limit", "code", "query", "messages"),
    [
        ("min_sample_rate", "over_limit", {"sample_rate": 7999}, []),
        ("max_sample_rate", "over_limit", {"sample_rate": 48_001}, []),
        ("max_channels", "over_limit", {"channels": 3}, []),
        ("max_magnitude", "bad_audio", {"encoding": "f32le"}, [bytes(14), np.float32([0, 2.5]).tobytes()[2:]]),
        ("max_stages", "over_limit", {}, configure(*[{"type": "apgf"}] * 14)),
        ("max_bands", "over_limit", {}, configure({"type": "apgf", "channels": 41})),
        ("max_bands", "over_limit", {"preset": "fbank"}, []),
        ("max_window_ms", "over_limit", {}, configure({"type": "apgf"}, {"type": "minima", "window_ms": 9001})),
        ("max_state_bytes", "over_limit", {"preset": "snr-mfcc"}, []),
        (
            "max_cost",
            "over_limit",
            {"analysis_rate": 48_000},
            configure({"type": "gammatone", "channels": 40}, hop_ms=1),
        ),
        ("65,536", "too_large", {}, [bytes(65_537)]),
        ("65,536", "too_large", {}, [[bytes(32)] * 2049]),
    ],
)
def test_a_tightened_limit_is_enforced(strict, limit, code, query, messages):
    before = metric(strict, "refusals_total", code=code)
    refusal = talk(strict, *messages, END, **query).refusal
    assert refusal[0] == code and limit in refusal[2]
    eventually(lambda: metric(strict, "refusals_total", code=code) == before + 1)


def test_what_is_just_within_the_limits_is_taken(strict):
    loudest = np.full(16_384, 2, "<f4").tobytes()
    assert talk(strict, loudest, END, sample_rate=48_000, channels=2, encoding="f32le").close_code == 1000


def test_the_limit_on_particles():
    with pytest.raises(limits.ServiceError, match="max_particles is 2"):
        limits.build(PRESETS["particle"], None, AudioFormat(), ServerSettings(max_particles=2))


@pytest.mark.parametrize(("budget", "words"), [("MAX_SHARED_BYTES", "coefficients"), ("MAX_DESIGN_S", "to design")])
def test_designing_stops_when_its_budget_is_spent(monkeypatch, budget, words):
    monkeypatch.setattr(limits, budget, -1)
    with pytest.raises(limits.ServiceError, match=words):
        limits.build(PRESETS["mfcc"].but(description=budget), None, AudioFormat(), ServerSettings())


def as_restore(data):
    return {"type": "restore", "data": base64.b64encode(data).decode()}


def test_a_snapshot_is_held_to_the_same_limits(strict):
    assert "max_channels" in talk(strict, as_restore(Pipeline(channels=3).snapshot())).refusal[2]


def test_no_config_or_snapshot_names_a_file(server, tmp_path):
    (tmp_path / "model.npz").write_text("if this were opened, the error would say that it is no model")
    tried = 0
    for config in PRESETS.values():
        for at, stage in enumerate(config.stages):
            for field in stage._names_marked("file"):
                stages = list(config.stages)
                stages[at] = stage.but(**{field: str(tmp_path / "model.npz")})
                naming = config.but(stages=stages)
                header = snapshot.Header(config=naming, format=AudioFormat(), received=0, pending="", ended=False)
                as_config = {"type": "configure", "config": naming.model_dump(mode="json")}
                for message in (as_config, as_restore(snapshot.write(header, {}))):
                    assert "may name no file" in talk(server, message).refusal[2]
                tried += 1
    assert tried


def test_at_capacity_a_new_stream_gets_a_retry_hint_and_the_others_go_on(strict):
    eventually(lambda: metric(strict, "streams") == 0)
    with ExitStack() as stack:
        three = [stack.enter_context(opened(strict)) for _ in range(3)]  # the flag's 3 wins over the variable's 100
        assert [hear(socket)["type"] for socket in three] == ["ready"] * 3
        refused = talk(strict)
        assert refused.refusal[:2] == ("busy", 1013) and refused.messages[0]["retry_after_s"] >= 1
        for socket in three:
            say(socket, bytes(3200), END)
        assert [rest(socket).close_code for socket in three] == [1000] * 3
    assert talk(strict, END).close_code == 1000


def test_heavy_streams_fill_a_worker_sooner(server):
    heavy = configure({"type": "apgf", "channels": 256}, hop_ms=1, window_ms=25)
    with ExitStack() as stack:
        for _ in range(200):
            say(socket := stack.enter_context(opened(server, analysis_rate=48_000)), *heavy)
            if (answer := hear(socket))["type"] == "error" or (answer := hear(socket))["type"] == "error":
                break
        assert answer.get("code") == "busy" and "cost" in answer["message"]


def test_an_idle_stream_is_closed_and_keepalive_prevents_it(strict):
    eventually(lambda: metric(strict, "streams") == 0)
    with opened(strict) as silent, opened(strict) as alive:
        for _ in range(13):
            time.sleep(0.2)
            say(alive, {"type": "keepalive"})
        say(alive, END)
        assert [message["type"] for message in rest(alive).messages] == ["ready", "done"]
        assert rest(silent).refusal[:2] == ("idle", 1008)


def test_tls(tmp_path):
    key, cert = tmp_path / "key.pem", tmp_path / "cert.pem"
    names = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    kind = ["-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    subprocess.run([needs.program("openssl"), "req", *kind, *names], check=True, capture_output=True)
    with Server("--tls-cert", cert, "--tls-key", key) as secure:
        assert secure.url.startswith("https://")
        trusting = ssl.create_default_context(cafile=cert)
        for message, close_code in ((bytes(100_000), 1000), (bytes(2 << 20), 1009)):
            with connect(secure.stream_url(), ssl=trusting) as socket:
                assert hear(socket)["type"] == "ready"
                say(socket, message, END)
                assert rest(socket).close_code == close_code
        assert "Traceback" not in secure.log


def test_every_setting_has_a_flag_with_its_default_and_a_place_in_the_manual():
    flags = {name: p.default for name, p in inspect.signature(serve).parameters.items() if name != "context"}
    manual = (Path(__file__).parents[3] / "docs/reference/service.md").read_text()
    assert list(flags) == list(ServerSettings.model_fields)
    for name, flag in flags.items():
        assert f"\n`{name}` | " in manual
        default = ServerSettings.model_fields[name].default
        assert (flag.show_default if isinstance(default, str) else float(flag.show_default)) == (default or 0)
