"""What is left when the parent of several workers is killed."""

import shutil
import socket
import tempfile

import psutil

from streamfront_server.runtime.supervision import metrics_folder
from tests.server.talk import eventually, hear, opened, rest
from tests.support.serving import Server, has_ended


def test_no_worker_and_no_file_outlives_a_killed_parent(tmp_path):
    with Server("--workers", 2, env={"TMPDIR": str(tmp_path)}) as server:
        family = psutil.Process(server.process.pid).children()
        try:
            with opened(server) as stream:
                assert hear(stream)["type"] == "ready"
                server.process.kill()
                farewell = rest(stream)
            assert (farewell.messages[-1]["type"], farewell.close_code) == ("snapshot", 1012)
            eventually(lambda: all(map(has_ended, family)))
        finally:
            for process in family:
                if not has_ended(process):
                    process.kill()
        socket.create_server(("127.0.0.1", server.port)).close()
        assert len(family) >= 2 and not list(tmp_path.iterdir())
        assert '"event": "orphaned"' in server.log and "Traceback" not in server.log


def test_a_start_removes_the_folder_of_a_server_that_was_killed_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with metrics_folder() as living:
        shutil.copytree(living, f"{living}-of-the-dead")  # the same files, which nobody holds
        with metrics_folder() as new:
            assert set(tmp_path.iterdir()) == {living, new}
    assert not list(tmp_path.iterdir())
