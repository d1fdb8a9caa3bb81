"""Users' text on its way to a terminal, a table or a page."""


def one_line(text: object) -> str:
    """`text` with control characters and undecodable bytes spelt out, so nothing obeys them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
