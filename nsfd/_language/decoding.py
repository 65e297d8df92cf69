"""From the bytes of a file to model text."""

import codecs
import re

from nsfd._base.errors import ModelError

MAX_CHARACTERS = 10_000_000
MAX_BYTES = 4 * MAX_CHARACTERS

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"PK\x03\x04": "a Word, Excel or zip file",
    b"\xd0\xcf\x11\xe0": "a Word or Excel file",
    b"%PDF": "a PDF file",
    b"{\\rtf": "a rich-text file",
    b"\x1f\x8b": "a gzip file",
}
# Signs of Windows-1252 that a formula may hold. Any other byte could be of any code page.
_WESTERN_SIGNS = set("µ×·÷¹²³–’\xa0".encode("cp1252"))


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    start = data[:4096].rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_line(line: bytes, number: int) -> str:
    code, mark, comment = line.partition(b"#")
    try:
        text = code.decode()
    except UnicodeDecodeError:
        unknown = [byte for byte in code if byte > 127 and byte not in _WESTERN_SIGNS]
        if unknown:
            raise ModelError(
                f"line {number}: the byte 0x{unknown[0]:02X} is not UTF-8, and its encoding "
                "cannot be told. Save the file as UTF-8."
            ) from None
        text = code.decode("cp1252")
    try:
        return text + (mark + comment).decode()
    except UnicodeDecodeError:
        return text + (mark + comment).decode("cp1252", "replace")


def decode(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise ModelError(f"the file is larger than {MAX_BYTES:,} bytes, the limit for a model.")
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise ModelError(
                f"this is {kind}. Save the model as plain text, or unpack its SBML file."
            )
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise ModelError(
                f"the file starts like {encoding.upper()}, but is cut short or is not text. "
                "Save the model as UTF-8."
            ) from None
    try:
        return data.decode()
    except UnicodeDecodeError:
        return "\n".join(_decode_line(line, k) for k, line in enumerate(data.splitlines(), 1))


def decode_markup(data: bytes) -> str | None:
    """The text of an XML or HTML file, and None for any other.

    What counts in SBML is ASCII, so a wrong guess at a narrow encoding can only spoil a comment.
    """
    encoding = _wide_encoding(data)
    if (
        not data[:4096]
        .decode(encoding or "utf-8", "replace")
        .lstrip("\ufeff \t\r\n")
        .startswith("<")
    ):
        return None
    try:
        text = decode(data) if encoding or len(data) > MAX_BYTES else data.decode()
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return text.replace("\ufeff", "").strip("\0\x1a \t\r\n")


def tidy(text: str, is_limited: bool = True) -> str:
    """One kind of line end, and no byte-order marks or end-of-file padding."""
    if is_limited and len(text) > MAX_CHARACTERS:
        raise ModelError(
            f"the text has more than {MAX_CHARACTERS:,} characters, the limit for a model."
        )
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    return re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text)
