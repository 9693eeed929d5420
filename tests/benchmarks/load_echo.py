"""The load benchmark's peer: a bare FastAPI echo, on uvicorn's quickest loop and WebSocket protocol."""

import socket
import sys

import uvicorn
from fastapi import FastAPI, WebSocket

app = FastAPI()


@app.websocket("/v1/stream")
async def echo(websocket: WebSocket):
    await websocket.accept()
    while data := (await websocket.receive()).get("bytes"):
        await websocket.send_bytes(data)


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", int(sys.argv[-1])))
    print(f"ready at http://127.0.0.1:{listener.getsockname()[1]}/", flush=True)
    options = {"ws": "websockets-sansio", "ws_per_message_deflate": False, "ws_ping_interval": None}
    uvicorn.Server(uvicorn.Config(app, loop="uvloop", log_level="warning", **options)).run([listener])
