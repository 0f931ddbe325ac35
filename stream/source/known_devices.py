"""The devices whose counts and tables are known. A new one is a row here; docs/files.md gives each scale's source.

Patterns are regular expressions, matched without regard to case.
"""

from dataclasses import dataclass

_MUSE_RATES = (220.0, 256.0, 500.0)
_EMOTIV_RATES = (128.0, 256.0)


@dataclass(frozen=True, kw_only=True)
class KnownDevice:
    title: str
    """What the device's table is called."""
    name: str = ""
    """The name that --unit takes."""
    count_uv: float | None = None
    """The microvolts in one count. A table whose EEG is whole numbers is scaled by this."""
    bits: int | None = None
    """The converter's width that `count_uv` holds for, where that can be set."""
    unit: str = ""
    """The unit of a table that is not in counts."""
    rates: tuple[float, ...] = ()
    """The only rates that the device has."""
    signs: tuple[str, ...] = ()
    """Patterns that identify the table. Each must match a title line or a column's name."""
    eeg: str = ""
    """A pattern for the names of the EEG columns. By default, they are those that name electrodes."""
    shape: str = ""
    """A pattern for a table with no names, over the letters of `table.shapes`, with groups `eeg` and `marker`."""
    electrodes: tuple[str, ...] = ()
    """The names to give the EEG columns of a table with no names."""
    eeg_lines: str = ""
    """A pattern for the start of a line of EEG, where other sensors have lines of another form."""
    summaries: str = ""
    """A pattern for columns that change about once a second.

    If they change far more often, the rows are no waveform.
    """
    month_first: bool = False
    advice: str = "Export the raw EEG, with one row for each sample."
    """What to tell the user whose table has no waveform."""


DEVICES = (
    KnownDevice(
        title="Mind Monitor CSV",
        unit="µV",
        rates=_MUSE_RATES,
        signs=("(raw|delta|alpha)_tp9", "timestamp"),
        eeg="raw_.*",
        advice="In Mind Monitor, set Recording Interval to Constant, and keep the RAW_ columns.",
    ),
    KnownDevice(
        title="Muse Direct CSV",
        unit="µV",
        rates=_MUSE_RATES,
        signs=("timestamps", "eeg_4", "(drlref|acc|hsi_precision)_1"),
        eeg="eeg_[1-4]",
    ),
    KnownDevice(
        title="muse-player CSV",
        unit="µV",
        rates=_MUSE_RATES,
        eeg_lines=r"[\d.]+,\s*\S*/eeg\s*,",
        shape=".x(?P<eeg>.{4}).*",
        electrodes=("TP9", "AF7", "AF8", "TP10"),
    ),
    KnownDevice(
        title="NeuroSky MindWave table",
        name="mindwave",
        count_uv=1.8e6 / 4096 / 2000,
        rates=(512.0,),
        signs=(r"attention|poor\W?_?signal.*|eegrawvalue", r"medit?ation|poor\W?_?signal.*|eegrawvalue"),
        eeg=r"(eeg[\W_]?)?raw[\W_]?(eeg|val(ue)?s?|wave|data|signal)?|eeg([\W_]?(value|data|signal))?|electrode",
        summaries="attention|medit?ation|delta|theta",
        advice="Record the headset's raw values, 512 a second.",
    ),
    KnownDevice(
        title="emokit table",
        name="emotiv",
        count_uv=0.51,
        unit="µV",
        rates=_EMOTIV_RATES,
        signs=("qo[12]|qaf[34]|qunknown|(o[12]|af[34]) quality",),
        eeg=r"(af|f|fc|t|p|o)\d( value)?",
    ),
    KnownDevice(
        title="Emotiv table",
        unit="µV",
        rates=_EMOTIV_RATES,
        signs=(r"(eeg\.)?af3", r"(eeg\.)?(interpolated|raw_?cq)|ed_interpolated"),
        shape="[^e]*(?P<eeg>e{14})[^e]*",
    ),
    KnownDevice(
        title="Enobio .easy",
        unit="nV",
        rates=(500.0,),
        shape="(?=.*n)(?P<eeg>[nw]{8}|[nw]{20}|[nw]{32}).{0,4}(?P<marker>[nw])u",
    ),
    KnownDevice(title="DSI-Streamer CSV", signs=(".*sensor_data_units.*",), month_first=True),
    # OpenSignals describes its columns in a header of its own, which `table.opensignals` reads.
    KnownDevice(title="BITalino", name="bitalino", count_uv=3.3e6 / 2**10 / 41782, bits=10),
    KnownDevice(title="biosignalsplux", name="biosignalsplux", count_uv=3e6 / 2**16 / 40000, bits=16),
    KnownDevice(title="OpenBCI Cyton", name="cyton", count_uv=4.5e6 / 24 / (2**23 - 1)),
    KnownDevice(title="OpenBCI Ganglion", name="ganglion", count_uv=1.2e6 / 1.5 / 51 / (2**23 - 1)),
)
BY_NAME = {device.name: device for device in DEVICES if device.name}
