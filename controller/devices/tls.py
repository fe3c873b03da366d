"""The certificates of a connection to a broker or a web device."""

import ssl

from controller.config import InputError
from controller.config.services import Broker


def tls_context(server: Broker) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=server.ca_file)
        if server.cert_file:
            context.load_cert_chain(server.cert_file, server.key_file)
    except OSError as error:
        files = ", ".join(str(path) for path in (server.ca_file, server.cert_file, server.key_file) if path)
        raise InputError(f"{files}: cannot be loaded for TLS: {error}") from None
    return context
