"""The streamfront service: a FastAPI application, and the means to run it."""

from streamfront_server.app import create_app
from streamfront_server.serving import run
from streamfront_server.settings import ServerSettings
from streamfront_server.twilio.calls import Call, CallListener

__all__ = ["Call", "CallListener", "ServerSettings", "create_app", "run"]
