"""Reading what a task wrote."""

import csv
from html.parser import HTMLParser

NAMES = ['=SUM(A1),"x"', "<script>1</script>", "[/bold]$\\frac$", "高度 θ", "a\x1b[2J\nb"]


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [v for key, v in attributes if key.endswith(("href", "src"))]

    def handle_data(self, data):
        if self.tags and self.tags[-1] not in ("style", "title") and data.strip():
            self.texts.append(data.strip())
