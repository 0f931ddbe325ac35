"""Where the broker is, and how to log in."""

import os
import ssl
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from ..errors import EntrowatchError
from ..setting_fields import check, option

PASSWORD_VARIABLE = "ENTROWATCH_PASSWORD"
_DEFAULT = "127.0.0.1:1883"


@dataclass(frozen=True)
class Broker:
    """A broker's address and login. It holds no secret, only where to find one, so it is safe to show."""

    url: str | None = option(
        None, "broker", "mqtt://HOST:PORT or mqtts://. Default: an embedded broker.", str, metavar="URL"
    )
    listen: str | None = option(
        None, "listen", f"The embedded broker's address. Default: {_DEFAULT}.", str, metavar="HOST:PORT"
    )
    username: str | None = option(None, "username", "The user name at the broker.", str)
    password_file: str | None = option(
        None,
        "password-file",
        f"A file with the password. Default: ${PASSWORD_VARIABLE}.",
        str,
        metavar="FILE",
    )
    ca: str | None = option(None, "ca", "The authority that signed the broker's certificate.", str, metavar="PEM")
    cert: str | None = option(None, "cert", "A client certificate.", str, metavar="PEM")
    key: str | None = option(None, "key", "Its private key, if in a separate file.", str, metavar="PEM")

    def __post_init__(self) -> None:
        check(self)
        if self.url and self.listen:
            raise EntrowatchError("--listen is for the embedded broker, which --broker replaces. Give only one.")
        if (self.ca or self.cert or self.key) and not self.secure:
            raise EntrowatchError("--ca, --cert and --key need a broker that starts with mqtts://.")
        self.address()

    @property
    def secure(self) -> bool:
        return (self.url or "").lower().startswith("mqtts://")

    def address(self) -> tuple[str, int]:
        """Return the broker's host and port, or those that the embedded one listens on."""
        text = self.url or self.listen or _DEFAULT
        flag = "--broker" if self.url else "--listen"
        before, at, _ = text.rpartition("@")
        if (at and ":" in before.split("://")[-1]) or "?" in text:  # Never quote this one back.
            raise EntrowatchError(
                f"{flag} must not hold a password, which other users could see."
                f" Put it in {PASSWORD_VARIABLE} or use --password-file."
            )
        try:
            parts = urlsplit(text if "://" in text else f"mqtt://{text}")
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.path in ("", "/") and parts.port != 0:
                parts.hostname.encode("idna")
                return parts.hostname, parts.port or (8883 if self.secure else 1883)
        except ValueError:
            pass
        shape = "mqtt://HOST:PORT or mqtts://HOST:PORT" if self.url else "HOST:PORT"
        raise EntrowatchError(f"{flag} must look like {shape}, not {text!r}.")

    def target(self) -> tuple[str, int]:
        """Return the host and port that a client connects to."""
        host, port = self.address()
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port

    @property
    def local(self) -> bool:
        host = self.address()[0]
        try:
            return ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"

    def __str__(self) -> str:
        host, port = self.target()
        scheme = "mqtts" if self.secure else "mqtt"
        return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"

    def credentials(self) -> tuple[str | None, str | None]:
        password = os.environ.get(PASSWORD_VARIABLE) or None
        if self.password_file:
            try:
                password = Path(self.password_file).read_text(encoding="utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or "it is not UTF-8 text"
                raise EntrowatchError(f"Can't read --password-file {self.password_file}: {cause}.") from None
            if not password:
                raise EntrowatchError(f"--password-file {self.password_file} is empty.")
        named = self.username or urlsplit(self.url or "").username
        return named or ("entrowatch" if password else None), password

    def tls(self) -> ssl.SSLContext | None:
        """Return the TLS context, if any. It always verifies the certificate and the host name."""
        if not self.secure:
            return None
        loading = f"--ca {self.ca}"
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.cert or self.key:
                loading = f"--cert {self.cert}" + (f" with --key {self.key}" if self.key else "")
                context.load_cert_chain(self.cert or "", self.key, password="")
        except OSError as error:
            cause = "not a usable, unencrypted PEM file" if isinstance(error, ssl.SSLError) else error.strerror
            raise EntrowatchError(f"Can't load {loading}: {cause}.") from None
        return context
