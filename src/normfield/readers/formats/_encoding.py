"""The encoding of a text file."""

import codecs
import re
from pathlib import Path

from normfield._errors import InputError
from normfield.readers._notes import add_note

DAMAGE = "\N{REPLACEMENT CHARACTER}"
_SAMPLE_BYTES = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(data: bytes, encoding: str | None, path: Path) -> bytes:
    """Recode text. Unicode shows itself; ``encoding`` is for the code pages, which do not.

    A stray byte among UTF-8 becomes ``DAMAGE``, which stops the reading only if its column is used.
    """
    wide = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if wide is None and len(data) > 1 and data[:200].count(0) > 0.3 * len(data[:200]):
        wide = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if wide is None:
        data = data.removeprefix(codecs.BOM_UTF8)
        if b"\0" in data:
            head = data[:_SAMPLE_BYTES]
            if b"\0" in head.partition(b"\n")[0] or head.count(0) > len(head) / 100:
                raise _not_text(path)
            data = data.replace(b"\0", DAMAGE.encode())
        if data.isascii() or _decodes(data, "utf-8"):
            return data
        if encoding is None and _is_mostly_utf8(text := data.decode(errors="replace")):
            return text.encode()
    chosen = wide or encoding or _code_page(data, path)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InputError(f"--encoding: '{chosen}' is unknown. Try cp1252 or cp1250.") from None
    except UnicodeError:
        if wide:
            raise _not_text(path) from None
        raise InputError(f"'{path}' is not in {chosen}. Change --encoding.") from None
    if "\0" in text:
        raise _not_text(path)
    return text.encode()


def _not_text(path: Path) -> InputError:
    return InputError(
        f"'{path}' is a binary file of an unknown kind, and not a text table. Export it as CSV. "
        "Images are listed in a table and named with --images."
    )


def _is_mostly_utf8(text: str) -> bool:
    """A few stray bytes in UTF-8 are damage, or text pasted in: no code page would be right."""
    stray = text.count(DAMAGE)
    return len(re.findall(r"[^\x00-\x7f]", text)) - stray >= stray


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _code_page(data: bytes, path: Path) -> str:
    """Windows' western code page where the bytes allow it, else the likeliest; and say so."""
    chosen = "cp1252"
    if not _decodes(data, chosen) or re.search(rb"[\x80-\xff]{4}", data):  # Not Latin letters.
        from charset_normalizer import from_bytes

        best = from_bytes(data).best()
        chosen = best.encoding if best else "latin-1"
    word = re.search(rb"\w{0,12}[\x80-\xff][\w\x80-\xff]{0,12}", data)
    example = word[0].decode(chosen, errors="replace") if word else ""
    add_note(
        f"'{path}' is not UTF-8 and was read as {chosen}. "
        f"If '{example}' is misspelt, give --encoding."
    )
    return chosen
