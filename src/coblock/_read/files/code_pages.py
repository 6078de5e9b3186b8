"""Text that is not UTF-8. A file does not name its code page, but its words often show it."""

import re
from contextlib import suppress
from itertools import islice

from coblock._read.files.file import File

_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
_WINDOWS = "cp1252", "cp1250", "cp1251", "cp1253", "cp1254"
_OTHERS = *_WINDOWS, "mac_roman", "cp850", "cp932", "gbk", "cp949"
_INSIDE_WORDS = "’‘´–—·°\xa0\xad×"  # signs that Western text has between letters


class Decoder:
    """Decodes all blocks of one file as UTF-8, or all as Windows-1252, as Excel saves a CSV."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._encoding: str | None = None

    def as_utf8(self, data: bytes, first_line: int) -> bytes:
        try:
            if self._encoding == "cp1252":
                return self._western(data, first_line, 0)
            data.decode()
        except UnicodeDecodeError as error:
            start = error.start
        else:
            self._encoding = "utf-8"
            return data
        if self._file.options.encoding is not None:
            raise self._refusal(data, first_line, start, None)
        words = (found[0] for found in islice(_WORD.finditer(data), 2000))
        if self._encoding == "utf-8" or any(map(_is_utf8_word, words)):
            way_out = "Other parts are; save all of it as UTF-8."
            raise self._refusal(data, first_line, start, way_out)
        return self._western(data, first_line, start)

    def _western(self, data: bytes, first_line: int, start: int) -> bytes:
        words = {found[0]: found.start() for found in islice(_WORD.finditer(data), 2000)}
        odd = [at for word, at in words.items() if not _is_western(word)]
        with suppress(UnicodeDecodeError):
            if len(odd) <= len(words) // 20:
                text = data.decode("cp1252")
                if self._encoding is None:
                    word = max(list(words)[:9], key=len)[:40].decode("cp1252")
                    remark = f"not UTF-8, so read as Windows-1252, with words such as {word!r}."
                    self._file.remark(remark)
                self._encoding = "cp1252"
                return text.encode()
        raise self._refusal(data, first_line, min(odd, default=start), None)

    def _refusal(self, data: bytes, first_line: int, at: int, way_out: str | None) -> ValueError:
        word = re.split(rb"[,;\t\n]", data[max(0, at - 20) : at])[-1]
        word += re.split(rb"[,;\t\n]", data[at : at + 30])[0]
        if way_out is None:
            way_out = "Add the flag under which it reads right (encoding= in Python):"
            for encoding in _OTHERS:
                with suppress(UnicodeDecodeError):
                    way_out += f"\n  --encoding {encoding}\n      {word.decode(encoding)!r}"
        line = first_line + data.count(b"\n", 0, at)
        return self._file.fault(line, f"{word!r} is not UTF-8. {way_out}")


def _is_utf8_word(word: bytes) -> bool:
    """True for valid UTF-8 that is long or has ASCII letters, which rules out chance."""
    is_valid = word.decode("utf-8", "ignore").encode() == word
    return is_valid and (len(word) > 5 or re.search(b"[A-Za-z]", word) is not None)


def _is_western(word: bytes) -> bool:
    """True if a word looks right in Windows-1252, without runs of accents or signs inside it."""
    text = word.decode("cp1252", "replace")
    is_letter = [char.isalpha() and char not in "ªºƒˆ" for char in text]
    is_bare = len(text) > 1 and not re.search("[A-Za-z]", text)
    if "\ufffd" in text or is_bare or re.search(r"[¡-ÿ]{3}", text):
        return False
    for index, char in enumerate(text):
        if char.isascii():
            continue
        is_after, is_before = any(is_letter[:index]), any(is_letter[index + 1 :])
        if char in "³¹¼¾¥£¤¦¨¯¸‚ƒ„†‡ˆ‰" and (is_after or (is_before and char not in "£¥„‚")):
            return False
        if not is_letter[index] and is_after and is_before and char not in _INSIDE_WORDS:
            return False
        before, after = text[index - 1 : index], text[index + 1 : index + 2]
        if char.isupper() and (before.islower() or (before.isalpha() and after.islower())):
            return False
    return True
