"""Reads a page back, as a browser would parse it."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

_WITH_TEXT = ("h1", "h2", "h3", "p", "li", "dt", "dd", "th", "td", "caption", "figcaption")


class ReadPage(HTMLParser):
    """`texts` holds the text by tag, `tables` rows of cells, and `figures` each figure's labels."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.tables, self.figures = set(), [], [], []
        self.texts, self._open = {tag: [] for tag in _WITH_TEXT}, None
        self.feed(html)
        self.text = "\n".join(text for texts in self.texts.values() for text in texts)
        self.facts = dict(zip(self.texts["dt"], self.texts["dd"], strict=True))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]
        if tag in _WITH_TEXT:
            self._open = tag
            self.texts[tag].append("")
        elif tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attrs)["src"].split(",")[1]))
            self.figures.append(["".join(e.itertext()) for e in svg.iter() if e.tag.endswith("}text")])

    def handle_data(self, data):
        if self._open:
            self.texts[self._open][-1] += data

    def handle_endtag(self, tag):
        if tag in ("th", "td"):
            self.tables[-1][-1].append(self.texts[tag][-1])
        self._open = None

    def table(self, column):
        """The first table with this column, as {first cell: {column: cell}}."""
        head, *rows = next(table for table in self.tables if column in table[0])
        return {row[0]: dict(zip(head, row, strict=True)) for row in rows}

    def by_lead(self):
        """The table of quality by lead, joined with the next where the measures go on there."""
        first = self.table("Main fault")
        place = next(k for k, table in enumerate(self.tables) if "Main fault" in table[0])
        head, *rows = self.tables[min(place + 1, len(self.tables) - 1)]
        more = {row[0]: dict(zip(head, row, strict=True)) for row in rows if "PE" in head}
        return {lead: more.get(lead, {}) | row for lead, row in first.items()}

    def figure(self, label):
        return next(labels for labels in self.figures if label in labels)


def numbers(cell):
    """A cell's value, and the ends of its interval if it has one."""
    return [float(word.strip("()").replace("−", "-")) for word in cell.split() if word != "to"]
