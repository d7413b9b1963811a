"""From bytes to text, whatever program saved them."""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import Any

from sojourn.errors import InvalidModelError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "gbk",
    "cp932",
    "cp949",
    "big5",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
]
_WESTERN = "sojourn-western"
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}")
_FENCE = re.compile(r"^```[\w-]*[ \t]*$", re.MULTILINE)


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN, _as_western)


def encoding_of(head: bytes, words: Iterable[str] = ()) -> tuple[str, bool]:
    """The encoding of a file that starts so, and whether it is a guess. `words` are expected in the text.

    Stray bytes in what is otherwise UTF-8 or ASCII are Windows-1252, which `decoded` sees to.
    """
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked, False
    start = head[:400]
    for name, nulls, letters in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if nulls.count(0) > len(nulls) / 2 and letters.count(0) < len(letters) / 10:
            return name, False
    as_utf8 = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    if as_utf8.count("\ufffd") == head.count("\ufffd".encode()):
        return "utf-8", False
    for word in (
        word.casefold() for word in words if not word.isascii() and word.casefold() not in as_utf8.casefold()
    ):
        for name in _CODE_PAGES:
            if word in head.decode(name, "replace").casefold():
                return name, False
    if not _FOREIGN_WORD.search(head) or 4 * as_utf8.count("\ufffd") < len(re.findall("[^\0-\x7f]", as_utf8)):
        return "utf-8", False
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in head[: 2**17].splitlines()[:2000] if not line.isascii())
    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252", True


def checked_encoding(name: Any) -> str:
    """`name`, if it is that of a text encoding."""
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        raise InvalidModelError(
            f'cannot be {name!r:.40}; write one such as "utf-8" or "cp1252"', "encoding"
        ) from None
    return str(name)


def decoded(blocks: Iterable[bytes], encoding: str) -> Iterator[str]:
    """The text, with no byte-order mark and with every line ending as a newline."""
    decoder = codecs.getincrementaldecoder(encoding)(_WESTERN if encoding == "utf-8" else "replace")
    held = ""
    try:
        for block in blocks:
            text = held + decoder.decode(block).replace("\ufeff", "")
            held = text[len(text.rstrip("\r")) :][-2:]
            yield _newlines(text[: len(text) - len(held)])
        yield _newlines(held + decoder.decode(b"", True))
    except UnicodeError:
        raise InvalidModelError(
            f"is not {encoding} text; name another, or leave it out", "encoding"
        ) from None


def _newlines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def unfenced(text: str) -> str:
    """Without the code fence that comes along when text is copied from a web page. No line moves."""
    return _FENCE.sub("", text) if "```" in text else text
