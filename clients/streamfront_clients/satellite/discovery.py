"""Announces a satellite by mDNS, so that Home Assistant finds it, and finds it again at a new address."""

import asyncio
import ipaddress
import logging

import ifaddr
import zeroconf
from zeroconf.asyncio import AsyncZeroconf

from streamfront import __version__
from streamfront_clients.satellite.storage import Identity

_SERVICE = "_esphomelib._tcp.local."
_CHECK_S = 5


def reachable_at(bound: list[str]) -> list[str]:
    """The addresses at which another machine reaches sockets that are bound to these."""
    own = [str(one.ip if one.is_IPv4 else one.ip[0]) for adapter in ifaddr.get_adapters() for one in adapter.ips]
    hosts = [*map(ipaddress.ip_address, bound)]
    return sorted(
        str(address)
        for address in {*map(ipaddress.ip_address, own)}
        if not (address.is_loopback or address.is_link_local)
        and any(host == address or (host.is_unspecified and host.version == address.version) for host in hosts)
    )


async def announce(identity: Identity, bound: list[str], port: int) -> None:
    """Until it is cancelled. While there is no address but loopback, it opens no socket."""
    about = {
        "mac": identity.mac,
        "friendly_name": identity.name,
        "version": __version__,
        "api_encryption": "Noise_NNpsk0_25519_ChaChaPoly_SHA256",
    }
    name, host = f"{identity.node}.{_SERVICE}", f"{identity.node}.local."
    while True:
        if addresses := reachable_at(bound):
            service = zeroconf.ServiceInfo(
                _SERVICE, name, port, properties=about, server=host, parsed_addresses=addresses
            )
            try:
                async with AsyncZeroconf(interfaces=addresses) as responder:
                    # The name is ours alone, so whoever still holds it is only an earlier run in a cache.
                    await responder.async_register_service(service, cooperating_responders=True)
                    while reachable_at(bound) == addresses:
                        await asyncio.sleep(_CHECK_S)
                continue
            except (OSError, zeroconf.Error) as error:
                logging.getLogger("streamfront.satellite").warning("mDNS has failed, and is tried again: %r", error)
        await asyncio.sleep(_CHECK_S)
