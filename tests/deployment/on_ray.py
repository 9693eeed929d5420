"""The commands of docs/deployment.md with two replicas, one of which is killed. test_ray_serve.py isolates this."""

import asyncio
import contextlib
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx

from tests.deployment.streams import TOKEN, interrupted

URL = "http://127.0.0.1:8000"
STREAMS = 12  # more than two replicas would take with Ray's defaults
START_S = 600


def replicas():
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if (process / "cmdline").read_bytes().startswith(b"ray::ServeReplica"):
                found.append(int(process.name))
    return found


def main(folder):
    # Ray looks for a cloud's metadata and for other machines, and its processes outlive their parent.
    assert [name for _, name in socket.if_nameindex()] == ["lo"] and os.getpid() == 1, "not isolated"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    os.environ |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_TMPDIR": folder, "HOME": folder, "STREAMFRONT_TOKEN": TOKEN}
    node = ["--node-ip-address=127.0.0.1", "--num-cpus=2", "--object-store-memory=100000000"]
    ray = [sys.executable, "-m", "ray.scripts.scripts"]
    subprocess.run([*ray, "get-auth-token", "--generate"], check=True, stdout=subprocess.DEVNULL)
    subprocess.run([*ray, "start", "--head", "--disable-usage-stats", "--include-dashboard=false", *node], check=True)
    serve = [sys.executable, "-c", "from ray.serve.scripts import cli; cli()"]
    build = ["streamfront_server.ray_serve:build", "replicas=2", "max_upload_bytes=1000"]
    subprocess.run([*serve, "run", "--non-blocking", *build], check=True, timeout=START_S)

    with httpx.Client(base_url=URL, trust_env=False, timeout=60) as http:
        assert http.get("/readyz").json() == {"status": "ready"}
        assert "<canvas" in http.get("/").text
        assert http.post("/v1/extract").json()["code"] == "unauthorized"
        too_long = http.post("/v1/extract", content=bytes(2000), headers={"Authorization": f"Bearer {TOKEN}"})
        assert too_long.json()["code"] == "too_large"

    victim, _ = replicas()
    resumed = asyncio.run(interrupted(URL, STREAMS, lambda: os.kill(victim, signal.SIGKILL)))
    assert any(resumed) and not all(resumed), resumed
    print(f"{STREAMS} streams were whole")


if __name__ == "__main__":
    main(sys.argv[1])
