"""Users' text in a picture, in any script."""

from matplotlib import font_manager

from streamfront.errors import printable


def legible(text: str) -> tuple[str, list[str]]:
    """The text, and the font families to draw it in. What no installed font has is escaped."""
    text, usual = printable(text), font_manager.FontProperties()
    lacking = _lacking(set(text), font_manager.findfont(usual))
    for font in font_manager.fontManager.ttflist if lacking else ():
        is_plain = (font.weight, font.style) == (400, "normal") and "Last Resort" not in font.name
        if is_plain and not _lacking(lacking, font.fname):
            return text, [*usual.get_family(), font.name]
    return "".join(ascii(c)[1:-1] if c in lacking else c for c in text), usual.get_family()


def _lacking(characters: set[str], font_file: str) -> set[str]:
    font = font_manager.get_font(font_file)
    return {character for character in characters if not font.get_char_index(ord(character))}
