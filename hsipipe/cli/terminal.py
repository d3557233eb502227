"""Text from files, made safe to print."""


def printable(text: str) -> str:
    """Return one line, with control characters spelt out so that a terminal does not obey them."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def say(*lines: str) -> None:
    print(*map(printable, lines), sep="\n")
