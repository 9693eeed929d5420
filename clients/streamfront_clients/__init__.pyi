from streamfront.protocol import ServiceError as ServiceError
from streamfront_clients.remote.async_client import AsyncClient as AsyncClient
from streamfront_clients.remote.client import Client as Client
