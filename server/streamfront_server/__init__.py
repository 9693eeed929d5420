"""The streamfront service: a FastAPI application, and the means to run it."""

from streamfront_server.app import create_app
from streamfront_server.serving import run
from streamfront_server.settings import ServerSettings
from streamfront_server.twilio.route import Call

__all__ = ["Call", "ServerSettings", "create_app", "run"]
