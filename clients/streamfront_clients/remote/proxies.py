"""Which proxy, if any, lies between the client and a server."""

import importlib
import re

from websockets.exceptions import InvalidProxy, InvalidURI
from websockets.proxy import get_proxy, parse_proxy
from websockets.uri import parse_uri

from streamfront import ConfigError
from streamfront.errors import needs_extra
from streamfront.protocol import is_loopback


def choose_proxy(url: str, wanted: str | bool | None) -> str | None:
    """The proxy's URL, checked. `True` asks for the system's, which could not reach a server on this machine."""
    proxy = _system_proxy(url) if wanted is True else wanted
    if not proxy:
        return None
    proxy = proxy if "://" in proxy else f"http://{proxy}"  # as curl and pip read it
    try:
        scheme = parse_proxy(proxy).scheme
    except (InvalidProxy, ValueError) as error:
        reason = error.msg if isinstance(error, InvalidProxy) else "its host or port is malformed"
        raise ConfigError(f"the proxy {shown(proxy)!r} cannot be used: {reason}") from None
    if scheme.startswith("socks"):
        with needs_extra("socks"):
            importlib.import_module("python_socks")
    return proxy


def shown(url: str) -> str:
    """A URL without what may be secret: its user and password, its query and its fragment."""
    return re.sub(r"[?#].*", "", re.sub(r"^(\w+://)?.*@", r"\1", url, flags=re.DOTALL), flags=re.DOTALL)


def _system_proxy(url: str) -> str | None:
    try:
        server = parse_uri(url)
    except (InvalidURI, ValueError):
        return None  # connecting will say what is wrong with it
    is_local = server.host.rstrip(".").rpartition(".")[2] == "localhost" or server.host in ("0.0.0.0", "::")
    return None if is_local or is_loopback(server.host) else get_proxy(server)
