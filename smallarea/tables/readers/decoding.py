"""Text from bytes: find the encoding, and decode strictly."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

from smallarea.core.lazy import chardet
from smallarea.core.problems import ProblemError, quote

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("iso8859-2", "iso8859-5", "koi8-r", "cp866", "cp850", "cp852", "mac-roman"),
    *("cp949", "cp932", "gb18030", "big5"),
)
BLOCK_BYTES = 2**23
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def detect_encoding(path: Path, given: str | None) -> tuple[str, list[str]]:
    """The encoding, with a note if it is only a guess."""
    with path.open("rb") as file:
        head = file.read(4096)
    marked = next((name for mark, name in MARKS if head.startswith(mark)), None)
    if given:
        return marked or known_encoding(given), []
    if marked:
        return marked, []
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 10 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le", []
    if len(_CONTROL.findall(head)) > len(head) / 100:
        detail = (
            "The file is binary, in no known format. Save it as CSV, xlsx, Parquet, JSON records, SPSS, Stata or SAS."
        )
        raise ProblemError("unsupported_format", detail)
    evidence = _lines_beyond_ascii(path)
    text = evidence.decode(errors="replace")
    # Mostly valid UTF-8 is damaged UTF-8: decoding reports the line, where a code page would garble every accent.
    if 2 * text.count("\ufffd") <= sum(not character.isascii() for character in text) and _valid_lines(evidence):
        return "utf-8", []
    # Separators and digits would dilute the letters that the guess rests on.
    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff][ -!#-+\--:<-{}-\xff]*", evidence)))
    for guess in chardet.detect_all(words, ignore_threshold=True, include_encodings=LEGACY, compat_names=False):
        name = codecs.lookup(guess["encoding"] or "cp1252").name
        if "\ufffd" not in evidence.decode(name, errors="replace"):
            example = next((word for word in words.decode(name, errors="replace").split() if not word.isascii()), "")
            return name, [f"The encoding is a guess. If {quote(example)} is misspelt, set the option 'encoding'."]
    return "cp1252", []


def text_blocks(path: Path, encoding: str, size: int = BLOCK_BYTES) -> Iterator[str]:
    """The text in order, with every line ending as \\n."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)

    def line_after(blocks: int) -> int:
        """Counted only for a fault, since that takes as long as decoding."""
        return 1 + sum(text.count("\n") for text in islice(text_blocks(path, encoding, size), blocks))

    with path.open("rb") as file:
        for done in count():
            block = file.read(size)
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                line = line_after(done) + error.object[: error.start].count(b"\n")
                detail = f"Line {line} is not valid {encoding}. Set the option 'encoding', or save the file as UTF-8."
                raise ProblemError("invalid_encoding", detail) from None
            if "\0" in text:
                line = line_after(done) + text.count("\n", 0, text.index("\0"))
                raise ProblemError(
                    "corrupt_file",
                    f"Line {line} holds a NUL byte: the file is damaged, or needs the option 'encoding'.",
                )
            yield text
            if not block:
                return


def known_encoding(name: str) -> str:
    try:
        b"aaaa".decode(name, errors="ignore")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise ProblemError(
            "invalid_request", f"{quote(name)} is not an encoding. Try utf-8, cp1252 or cp949."
        ) from None


def _valid_lines(evidence: bytes) -> bool:
    """Whether any line is wholly UTF-8; two-byte code pages often pass in part."""
    lines = evidence.splitlines()
    valid = sum(
        "\ufffd" not in line.decode(errors="ignore") and line.decode(errors="ignore").encode() == line for line in lines
    )
    return 2 * valid >= len(lines)


def _lines_beyond_ascii(path: Path) -> bytes:
    found: dict[bytes, None] = {}
    with path.open("rb") as file:
        while len(found) < 2000 and (block := file.read(2**20) + file.readline(2**16)):
            if not block.isascii():
                found |= dict.fromkeys(line for line in block.splitlines() if not line.isascii())
    return b"\n".join(list(found)[:2000])
