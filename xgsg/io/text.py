"""Bytes to lines of text, however they were saved."""

import codecs
import re
import unicodedata
from pathlib import Path

from xgsg.errors import option
from xgsg.io.problems import MAX_TEXT_BYTES, ReadError, remark

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Marks left inside by joining files, invisible spaces, and typographic signs.
_PLAIN = {
    **dict.fromkeys("\ufeff\u200b\u200e\u200f", ""),
    **dict.fromkeys("\u00a0\u2009\u202f\u3000", " "),
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("\u0085\u2028\u2029", "\n"),
}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Fixed-width exports pad text with zeros. Longer runs of them are damage.
_ZERO_PADDING = r'(?<=[^\x00])\x00{1,32}(?=[,;"\t\r\n])'
_UNIT_SIGNS = set("\u00b5\u00b0\u00b2\u00b3\u00c5\u00a0")


def _unicode_encoding(head: bytes) -> str | None:
    """Read a byte-order mark, or recognise UTF-16 by a zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > 0.4 * len(head) and not _CONTROL.search(head[low::2]):
            return encoding
    return None


def is_text(head: bytes) -> bool:
    """Tell from a file's first bytes whether it is text."""
    unpadded = re.sub(_ZERO_PADDING.encode(), b"", head)
    return _unicode_encoding(head) is not None or not _CONTROL.search(unpadded)


def _decode(content: bytes, encoding: str | None) -> str:
    declared = _unicode_encoding(content[:8192]) or encoding
    try:
        return content.decode(declared or "utf-8")
    except UnicodeError:
        if declared:
            raise ReadError(
                f"is not valid {declared} text: it is truncated, or in another encoding."
            ) from None
    text = content.decode("cp1252", errors="replace")
    if not set(re.findall(r"[^\x00-\x7f]", text)) <= _UNIT_SIGNS:
        remark(
            "is not UTF-8, and was read as Windows-1252. If names or units look wrong, pass "
            f"{option('encoding')}, such as 'cp1251' or 'shift_jis'."
        )
    return text


def plain(text: str) -> str:
    """Replace invisible and typographic characters by their plain forms."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        for sign, plain in _PLAIN.items():
            text = text.replace(sign, plain)
        if re.search("[\uff01-\uff5e]", text):
            text = text.translate(_FULL_WIDTH)
    return text


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """Return a file's lines. The last is empty if the file ends with a line break."""
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise ReadError(
            f"is {size / 2**20:,.0f} MiB of text, over the limit of {MAX_TEXT_BYTES // 2**20} MiB. "
            "Convert it to GeoTIFF, netCDF or zarr, which are read in chunks."
        )
    text = _decode(path.read_bytes(), encoding).rstrip("\x1a")
    if "\0" in text and "\0" in (text := re.sub(_ZERO_PADDING, "", text)):
        raise ReadError("has binary data among its text: it is damaged, or not a text file.")
    text = plain(text)
    if not text or text.isspace():
        raise ReadError("is empty.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "```" in text:
        text = re.sub(r"(?m)^```\w* *$", "", text)
    return text.split("\n")
