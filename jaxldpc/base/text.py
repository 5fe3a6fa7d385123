"""A user's text, such as a file's name, on its way to a terminal or a figure."""


def printable(text: object) -> str:
    """With each control character spelled out, as \\x1b."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
