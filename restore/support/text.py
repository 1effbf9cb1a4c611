"""Text from outside, made fit to show."""


def printable(name: object) -> str:
    """Spell out the line breaks, terminal codes and bytes that are not text, which a file's name may hold."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(name))
