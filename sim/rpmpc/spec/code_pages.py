"""Guessing a Windows code page from the few words of a file that are not ASCII."""

import re

WESTERN = "cp1252"
_LATIN = [WESTERN, "cp1250", "cp1254", "cp1257"]
_OTHERS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "big5"]
_UNIT = re.compile(r"[ -~]*(?:[°µ²³·±×–—€][ -~]*)+".encode(WESTERN))
_LATIN_WORD = re.compile(rb"[\x80-\xff]|(?!.*[\x80-\xff]{4}).*(?<![\x80-\xff])[A-Za-z].*")
_POLISH = re.compile("[śłążź]".encode("cp1250"))  # rare or no letters at all in Western text


def guess_code_page(data: bytes) -> str:
    """Western, unless the words read clearly better in another code page."""
    import chardet

    words = re.findall(rb"[\x40-\x7e\x80-\xff]{1,100}", data[:1_000_000])
    words = [
        word for word in dict.fromkeys(words) if not word.isascii() and not _UNIT.fullmatch(word)
    ]
    if not words:
        return WESTERN
    pages = _LATIN if all(map(_LATIN_WORD.fullmatch, words)) else _LATIN + _OTHERS
    found = chardet.detect_all(
        b" ".join(words), ignore_threshold=True, include_encodings=pages, compat_names=False
    )
    priors = {WESTERN: 1.0, "cp1250": 0.9 if any(map(_POLISH.search, words)) else 0.6}
    best = max(found, key=lambda each: each["confidence"] * priors.get(each["encoding"] or "", 0.6))
    return best["encoding"] or WESTERN
