"""The `setup-home` command, and the password that lets the same user's other commands reach its broker."""

import socket
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import EntrowatchError
from ...stream.mqtt.address import Broker
from ...stream.setting_fields import Option
from ..output.console import say
from .flags import read_config


def setup_home(
    port: Annotated[int, typer.Option(min=1024, max=65535, metavar="N", help="The page's port.")] = 8080,
    channels: Annotated[str, typer.Option(metavar="LIST", help="The leads to record, such as AF7.")] = "",
    address: Annotated[str, typer.Option(metavar="NAME", help="The headset's port, address or serial number.")] = "",
    notify_file: Annotated[Path | None, typer.Option(metavar="FILE", help="A file of Apprise URLs.")] = None,
) -> None:
    """Set up recording at home: ask for the headset, folder and password, and write a user's service."""
    from ...devices.boards import board_id, board_numbered
    from ...stream.source.channels import pick_channels
    from ..live import home
    from ..web.authentication import local_name

    if home.config_path().exists() and not typer.confirm(f"{home.config_path()} exists. Replace it?"):
        return
    headset, address = _ask_for_headset(address)
    board = board_numbered(board_id(headset))
    leads = Option("channels", "", tuple).parse(channels)
    if board.dump:
        pick_channels(board.dump.names, wanted=leads)  # Fail now, and not unseen at each start of the service.
    if not address and board.address == "serial_port":
        address = typer.prompt("Its dongle's port", "/dev/ttyUSB0")
    folder = Path(typer.prompt("Folder for the recording", str(Path.home() / "entrowatch"))).expanduser().absolute()
    if folder.exists() and not folder.is_dir():
        raise EntrowatchError(f"{folder} is a file. Name a folder.")
    at_a_terminal = sys.stdin.isatty()
    question = "Password for the phone's page and the broker (empty keeps both to this computer)"
    password = typer.prompt(
        question, "", hide_input=at_a_terminal, confirmation_prompt=at_a_terminal, show_default=False
    )
    if notify_file:
        from ..live.notifier import services

        services(str(notify_file))
    settings = {
        "headset": headset,
        "address": address,
        "channels": ",".join(leads),
        "record": str(folder),
        "notify-file": str(notify_file.absolute()) if notify_file else "",
    }
    given = {key: value for key, value in settings.items() if value}
    say(home.install(given, password, port, local_name()))


def _ask_for_headset(address: str) -> tuple[str, str]:
    """Return the model and address of a headset that the user picks from those in range, or names."""
    from ...devices import bluetooth
    from ...devices.boards import BOARDS, PLAYBACK

    say("Looking for headsets. Switch yours on.")
    while True:
        try:
            found = [one for one in bluetooth.headsets_in_range() if not address or one.is_called(address)]
            listed = [f"  {number}  {one.describe()}" for number, one in enumerate(found, 1)]
            say(
                "\n".join(["In range, with the name that is printed on each:", *listed])
                if found
                else "None is in range."
            )
        except bluetooth.Unavailable as error:
            found = []
            say(str(error))
        say(f"Or name a model: {', '.join(board.name for board in BOARDS if board.id != PLAYBACK)}.")
        default = "1" if len(found) == 1 else None if found else "muse-2"  # A wrong default would record a stranger.
        answer = typer.prompt("Headset, or r to look again", default).strip()
        chosen = {str(number): one for number, one in enumerate(found, 1)}.get(answer)
        if chosen and chosen.board:
            return chosen.board.name, chosen.address
        if answer.lower() != "r" and not (found and answer.isdecimal()):
            return answer, address


def with_home_password(broker: Broker, only_if_running: bool = False) -> Broker:
    """Add the password of this user's home recorder, if the broker is that recorder's and none is given."""
    from ..live.home import config_path

    if broker.url or broker.credentials()[1]:
        return broker
    with suppress(EntrowatchError, OSError):
        config = read_config(config_path())
        home = Broker(url=config.get("broker"), listen=config.get("listen"), password_file=config.get("password-file"))
        if not home.url and home.target() == broker.target() and home.credentials()[1]:
            if only_if_running:
                socket.create_connection(home.target(), timeout=1).close()
            return replace(broker, password_file=home.password_file)
    return broker
