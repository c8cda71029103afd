"""Text as editors and spreadsheets save it."""

import codecs

from dxl_testbed.errors import InputError

# The little-endian mark of UTF-32 starts with that of UTF-16, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, marked or not, or else Windows-1252. Lines end in \\n.

    Raises InputError for bytes that are no text in any of these.
    """
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = declared or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"the file starts as {encoding.upper()} text but breaks off at byte {error.start}; "
                "save it again as UTF-8"
            ) from None
        # Every Windows code page agrees on ASCII, in which all keys and numbers are written.
        text = data.decode("cp1252", errors="replace")
    # DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text:
        raise InputError("the file holds binary data, not text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    """Tell unmarked UTF-16 and UTF-32 by where the zero bytes of ASCII characters fall."""
    head = data[:4096]
    if b"\0" not in head:
        return None
    if len(data) % 4 == 0:
        if not any(head[3::4]) and max(head[2::4]) <= 0x10:
            return "utf-32-le"
        if not any(head[0::4]) and max(head[1::4]) <= 0x10:
            return "utf-32-be"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= 4 * min(even, odd) or 16 * max(even, odd) < len(head):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
