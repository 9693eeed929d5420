from streamfront.protocol import ServiceError as ServiceError
from streamfront_clients.async_client import AsyncClient as AsyncClient
from streamfront_clients.client import Client as Client
