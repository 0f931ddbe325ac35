"""Asking the page for a phone, with or without a browser."""

import http.client
from contextlib import closing


def ask(port, path="/state", body=None, context=None, **headers):
    kind = http.client.HTTPSConnection if context else http.client.HTTPConnection
    with closing(kind("127.0.0.1", port, timeout=20, **({"context": context} if context else {}))) as connection:
        headers = {"Content-Type": "application/json"} | {key.replace("_", "-"): text for key, text in headers.items()}
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read(), response.getheader("Set-Cookie", "")


def shows(page, selector, text):
    page.locator(selector, has_text=text).first.wait_for()
