"""Read a file as lines of text, whatever its archive, encoding and line ends, and split a small table into cells."""

import codecs
import csv
import gzip
import io
import re
import zipfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, cast
from unicodedata import normalize

from ...stream.errors import EntrowatchError
from .eegfile import naming_errors

MAX_LINE_CHARS = 100_000
MAX_UNZIPPED_BYTES = 32 * 2**30
# EEG as text packs about 3 to 30 times.
MAX_PACKING = 200
_BLOCK_CHARS = 2**19
_SMALL_BYTES = 16 * 2**20
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("[\0\x1a\ufeff\u200b\u200e\u200f]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1b]")
DELIMITERS = "\t;,|"
# A small table is one that a person or a spreadsheet saved, such as a hypnogram or a list of people.
_MOST_LINES = 200_000
_WRAPPED = re.compile(r"""="(.*)"|'(.*)'|'([-+=@\d].*)""")
_ERROR_CELL = re.compile(r"#(?:N/A|[A-Z/0]+[!?]|#+)")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


_LEGACY = "entrowatch-legacy"
codecs.register_error(_LEGACY, _as_windows_1252)


def decode(data: bytes) -> str:
    """Decode UTF-8, with Windows-1252 for bytes that are not. Digits are the same in every code page."""
    return data.decode("utf-8", _LEGACY)


def decode_whole(data: bytes) -> str:
    """Decode a whole small file, in any encoding that a table may have, and turn its line ends into newlines."""
    encoding = _encoding(data[:4096])
    text = decode(data) if encoding == "utf-8" else data.decode(encoding, "replace")
    return re.sub(r"\r\n?", "\n", _INVISIBLE.sub("", text))


def line_blocks(path: Path) -> Generator[tuple[list[str], bool], None, None]:
    """Yield the file's lines in blocks, each with whether its last line lacks a line end."""
    most = min(MAX_UNZIPPED_BYTES, max(_SMALL_BYTES, MAX_PACKING * path.stat().st_size))
    with _unpacked(path) as data:
        encoding = _encoding(data.read(4096))
        data.seek(0)
        text = io.TextIOWrapper(data, encoding, _LEGACY if encoding == "utf-8" else "replace")
        rest = ""
        block = text.read(_BLOCK_CHARS)
        if len(_CONTROL.findall(block[:4096])) > len(block[:4096]) / 50:
            raise EntrowatchError("It is in no known format. Export the recording as EDF or CSV.")
        while block:
            if isinstance(data, gzip.GzipFile) and data.tell() > most:
                raise _too_large()
            if not block.isascii() or "\0" in block or "\x1a" in block:
                block = _INVISIBLE.sub("", block)
            lines = (rest + block).split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARS:
                raise EntrowatchError(
                    f"A line is longer than the limit of {MAX_LINE_CHARS:,} characters. "
                    "Save the table with one row for each sample and one column for each channel."
                )
            block = text.read(_BLOCK_CHARS)
            rest = lines.pop()
            unended = bool(rest) and not block
            yield ([*lines, rest] if unended else lines), unended


def read_lines(path: Path, most: int) -> list[str]:
    """Return all the lines of a small text, such as a hypnogram or a config file."""
    if path.exists() and not path.is_file():
        raise EntrowatchError("It is not a file.")
    lines: list[str] = []
    with closing(line_blocks(path)) as blocks:
        for block, _ in blocks:
            lines += block
            if len(lines) > most:
                raise EntrowatchError(f"It has over {most:,} lines.")
    return lines


def text_length(path: Path) -> int | None:
    """Estimate how many characters the file holds. Return None if that would take reading it."""
    with _unpacked(path) as data:
        if isinstance(data, gzip.GzipFile):
            return None
        width = {"utf-8": 1, "utf-32": 4}.get(_encoding(data.read(4096)), 2)
        if not isinstance(data, zipfile.ZipExtFile):
            return path.stat().st_size // width
    with zipfile.ZipFile(path) as archive:
        return _member(archive).file_size // width


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        data: IO[bytes] = stack.enter_context(path.open("rb"))
        magic = data.read(4)
        data.seek(0)
        if magic[:2] == b"\x1f\x8b":
            data = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=data)))
        elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
            try:
                archive = stack.enter_context(zipfile.ZipFile(data))
                data = stack.enter_context(archive.open(_member(archive)))
            except EntrowatchError:
                raise
            except (RuntimeError, ValueError) as error:
                raise EntrowatchError(f"The archive cannot be opened: {error}. Unzip it first.") from None
        elif magic == b"\xd0\xcf\x11\xe0":
            raise _spreadsheet()
        yield data


def _member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise _spreadsheet()
    files = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/") and not PurePosixPath(member.filename).name.startswith(".")
    ]
    tables = [member for member in files if member.filename.lower().endswith((".csv", ".tsv"))] or files
    if len(tables) != 1 or tables[0].filename.lower().endswith((".edf", ".bdf", ".xdf", ".fif", ".set")):
        names = ", ".join(member.filename for member in tables[:10]) or "nothing"
        raise EntrowatchError(f"The archive holds {names}, not one table. Unzip it, and name one file.")
    member = tables[0]
    if member.file_size > min(MAX_UNZIPPED_BYTES, max(_SMALL_BYTES, MAX_PACKING * member.compress_size)):
        raise _too_large()
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise EntrowatchError("The archive is packed by an unusual method. Unzip it first.")
    return member


def _encoding(start: bytes) -> str:
    for mark, encoding in _BOMS:
        if start.startswith(mark):
            return encoding
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _too_large() -> EntrowatchError:
    return EntrowatchError(
        f"Unzipped, it exceeds the limit of {MAX_UNZIPPED_BYTES >> 30} GB or {MAX_PACKING} times its packed "
        "size. If it really is a recording, unzip it first."
    )


def _spreadsheet() -> EntrowatchError:
    return EntrowatchError("It is a spreadsheet or an office document. Save the sheet as CSV.")


def small_text(path: Path, advice: str) -> list[str]:
    """Return a small file's lines, in whatever encoding. Excel's first line `sep=;` becomes empty."""
    with naming_errors(path):
        try:
            lines = read_lines(path, _MOST_LINES)
        except EntrowatchError as error:
            cause = str(error).partition(". ")[0].rstrip(".")
            raise EntrowatchError(f"{cause}. {advice}") from None
    if lines and re.match(r'(?i)"?sep=.', lines[0]):
        lines[0] = ""
    return lines


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row is a comment or a ruled line. A spreadsheet's error cell, such as `#N/A`, is neither."""
    return bool(re.match(r"#(?!\d)|[-=: ]{3,}$", cells[0])) and not (_ERROR_CELL.fullmatch(cells[0]) and any(cells[1:]))


def split_rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """Return each row's first line number, counted from 0, and its trimmed cells."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = []
    start = 0
    try:
        for cells in reader:
            rows.append((start, [_tidy(cell) for cell in cells]))
            start = reader.line_num
    except csv.Error:
        rows.append((start, ["\n".join(lines[start:])]))
    return rows


def _tidy(cell: str) -> str:
    cell = normalize("NFC", cell).strip()
    wrapped = _WRAPPED.fullmatch(cell)
    return wrapped[wrapped.lastindex or 0].strip() if wrapped else cell
