import math

import numpy as np
import pytest
from entrowatch.monitor.output.atomic import atomic_write
from entrowatch.monitor.output.page import Page, number
from entrowatch.stream.errors import EntrowatchError
from hypothesis import given, strategies
from support.pages import ReadPage

HOSTILE = '</td><script>alert("x")</script> & $x^{$ 藥 {{ 1 + 1 }}'


def filled(text):
    page = Page(text, text)
    for add in (page.section, page.subsection, page.paragraph, page.note):
        add(text)
    page.bullets([text])
    page.facts([(text, text)])
    page.table([text], [[text]], text)
    return page


@given(strategies.text("<>&\"'/={}%;#ab ", min_size=1) | strategies.just(HOSTILE))
def test_any_text_stays_text(text):
    page = ReadPage(filled(text).html())
    assert page.tags == ReadPage(filled("plain").html()).tags
    assert all(text in found for tag, found in page.texts.items() if tag != "figcaption")


def test_text_in_a_figure_stays_text():
    page = Page("t")
    with page.figure(HOSTILE) as figure:
        axes = figure.subplots()
        axes.set_title(HOSTILE)
        axes.set_xticks([0], ["a\x00b"])
        axes.semilogy([1, 1000])
    read = ReadPage(page.html())
    assert {HOSTILE, "a b", "10", "1000"} <= set(read.figures[0])
    assert read.texts["figcaption"] == [HOSTILE] and "script" not in read.tags


def test_the_page_needs_nothing_else_and_says_what_it_is_for():
    page = filled("plain")
    with page.figure("c") as figure:
        figure.subplots().imshow(np.eye(3))
    html = page.html()
    assert all(address.startswith(("#", "data:")) for address in ReadPage(html).addresses)
    assert "http:" not in html and "https:" not in html and "For research use only" in html


def test_numbers():
    page = Page("t")
    page.table(list("abcde"), [[np.float32(-1.5), np.int64(3), None, math.nan, math.inf]])
    assert ReadPage(page.html()).tables[0][1] == ["−1.500", "3", "–", "–", "–"]
    assert (number(-0.0001, 2), number(0.5, 1, signed=True)) == ("0.00", "+0.5")


def test_writing_is_private_and_whole(tmp_path):
    out = tmp_path / "new/page.html"
    Page("bad \udcff byte").write(out)
    before = out.read_bytes()
    with pytest.raises(KeyboardInterrupt), atomic_write(out) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert list(out.parent.iterdir()) == [out] and out.read_bytes() == before
    assert out.stat().st_mode & 0o777 == 0o600


def test_a_place_that_takes_no_file_is_named(tmp_path):
    (tmp_path / "file").touch()
    for out in (tmp_path, tmp_path / "file/page.html"):
        with pytest.raises(EntrowatchError, match=r"Can't write .*--out"):
            Page("t").write(out)
