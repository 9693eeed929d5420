"""The streamfront service: a FastAPI application, and the means to run it."""

from streamfront_server.app import create_app
from streamfront_server.running import run
from streamfront_server.settings import ServerSettings
from streamfront_server.telephony import Call

__all__ = ["Call", "ServerSettings", "create_app", "run"]
