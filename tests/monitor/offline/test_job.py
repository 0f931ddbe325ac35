"""An earlier result is reused only for the same recording."""

from entrowatch import Hints, Settings
from entrowatch.monitor.offline.analysis import Recipe
from entrowatch.monitor.offline.job import FileJob


def test_a_format_that_is_a_folder_is_analysed_again_once_it_changes(tmp_path):
    def stem_of(place, content):
        recording = tmp_path / place / "rest.mff"
        recording.mkdir(parents=True, exist_ok=True)
        if content:
            (recording / "signal1.bin").write_bytes(content)
        return FileJob.of(recording, "rest.mff", Recipe(Settings(), Hints()), tmp_path).stem

    first = stem_of("a", b"1")
    assert stem_of("a", None) == first
    assert len({first, stem_of("b", b"1"), stem_of("a", b"22")}) == 3
