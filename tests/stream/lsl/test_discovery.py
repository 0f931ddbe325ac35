from dataclasses import replace

import pytest
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.lsl.discovery import StreamRecord, StreamSelector


def muse(source_id, host="here"):
    return StreamRecord("Muse", "EEG", 256, 5, source_id, host, True, True, source_id + host)


def test_a_namesake_is_never_taken_for_the_lost_stream():
    selector = StreamSelector(None)
    selector.keep(muse("a"))
    selector.note_others([muse("a"), muse("b")])
    assert selector.pick([muse("b")]) is None
    assert selector.pick([muse("c", "elsewhere")]) is None
    assert selector.pick([muse("c"), muse("d")]) is None
    assert selector.pick([muse("b"), muse("c")]) == muse("c")
    assert selector.pick([muse("c"), muse("a")]) == muse("a")


def test_a_stream_chosen_by_source_id_returns_only_under_it():
    selector = StreamSelector("a")
    selector.keep(selector.pick([muse("a"), muse("b")]))
    assert selector.pick([muse("c")]) is None
    assert selector.pick([muse("a")]) == muse("a")


def test_a_shared_name_is_no_choice():
    with pytest.raises(EntrowatchError, match=r"'a'.*'b'.*SOURCE_ID"):
        StreamSelector("Muse").pick([muse("a"), muse("b")])


def test_a_twin_with_the_same_source_id_is_never_taken_nor_a_newcomer_that_may_be_it():
    ours, twin, newcomer = (replace(muse("a"), uid=uid) for uid in "123")
    selector = StreamSelector(None)
    selector.keep(ours)
    selector.note_others([ours, twin])
    assert selector.pick([twin]) is None
    assert selector.pick([newcomer]) is None
    assert selector.pick([twin, ours]) == ours
    assert selector.pick([twin, newcomer]) == newcomer
