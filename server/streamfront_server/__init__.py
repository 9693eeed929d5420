"""The streamfront service: a FastAPI application, and the means to run it."""

from streamfront_server.app import create_app
from streamfront_server.running import run
from streamfront_server.settings import ServerSettings

__all__ = ["ServerSettings", "create_app", "run"]
