"""What `--help` shows first: two examples, and the few flags that most people need."""

from typing import Any, NamedTuple

from typer.core import TyperCommand, TyperGroup


class Opening(NamedTuple):
    examples: tuple[str, str]
    flags: str = ""


OPENINGS = {
    "entrowatch": Opening(("demo", "analyze night.edf --out night.csv")),
    "demo": Opening(("demo", "demo --beds 6"), "--beds --leads --speed --headless"),
    "watch": Opening(
        ("watch --headset muse-2 --record eeg", "watch night.edf --speed 10"),
        "--headset --address --stream --channels --record --bed --headless --config",
    ),
    "view": Opening(("view --bed bed-1", "view eeg"), "--bed --broker --web"),
    "replay": Opening(("replay night.edf", "replay night.edf --loop --name Night"), "--speed --loop --name"),
    "headset": Opening(("headset muse-2", "headset cyton --address /dev/ttyUSB0"), "--address --name --channels"),
    "streams": Opening(("streams", "streams --lan"), "--lan"),
    "analyze": Opening(
        ("analyze night.edf --out night.csv", "analyze a.edf b.edf --protocol tsai --out tsai.csv"),
        "--out --channels --fs --unit --by --protocol",
    ),
    "mark": Opening(('mark "donepezil 5 mg"', 'mark "turned over" --bed bed-2'), "--bed --broker"),
    "retire": Opening(("retire bed-2", "retire bed-2 --broker mqtt://localhost"), "--broker"),
    "export": Opening(
        ("export eeg --out readings.csv", "export eeg --out bids --subject 07"), "--out --from --to --subject --session"
    ),
    "report": Opening(
        ("report eeg --out weeks.html", "report night.edf --hypnogram stages.csv --out night.html"),
        "--out --full --handover --last --from --to --split --hypnogram --channels",
    ),
    "recompute": Opening(("recompute eeg", "recompute eeg --jobs 1"), "--jobs"),
    "study": Opening(
        (
            "study people.csv --group Group --out results",
            "study people.csv --score MMSE --covariates Age --out results",
        ),
        "--out --group --compare --score --protocol",
    ),
    "doctor": Opening(("doctor", "doctor --headset muse --out doctor.txt"), "--headset --address --stream --out"),
    "setup-home": Opening(
        ("setup-home", "setup-home --channels AF7 --notify-file urls.txt"), "--channels --notify-file"
    ),
}


def _open_help(command: TyperCommand | TyperGroup, ctx: Any, opening: Opening) -> None:
    """Print the examples, and put the parameters in their order and panels."""
    parameters: list[Any] = command.get_params(ctx)
    print("Examples:", *(f"  entrowatch {example}" for example in opening.examples), sep="\n")
    first = opening.flags.split()
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = " "
        elif parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda ctx: ""  # Python's name for its type.
        if parameter.opts[0] in first:
            parameter.rich_help_panel = None
        elif first and parameter.opts[0].startswith("-"):
            parameter.rich_help_panel = getattr(parameter, "rich_help_panel", None) or "More"
    parameters.sort(key=lambda parameter: [*first, parameter.opts[0]].index(parameter.opts[0]))
    command.get_params = lambda ctx: parameters  # The program ends after its help.


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _open_help(self, ctx, OPENINGS[self.name or ""])
        super().format_help(ctx, formatter)


class Program(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _open_help(self, ctx, OPENINGS["entrowatch"])
        super().format_help(ctx, formatter)
