"""Keeping a user's names as text in HTML, LaTeX and a spreadsheet."""

from __future__ import annotations

import re
import unicodedata
from html import escape

NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")
SUPERSCRIPTS = "\u2070\u2074\u2075\u2076\u2077\u2078\u2079\u207a\u207b"  # pdfLaTeX has only 1 to 3
LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*-`"},  # else read as options or joined to ligatures
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\u2212": "$-$",
    **{mark: f"$^{plain}$" for mark, plain in zip(SUPERSCRIPTS, "0456789+-", strict=True)},
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}
GREEK_CAPITALS = "GAMMA DELTA THETA LAMDA XI PI SIGMA UPSILON PHI PSI OMEGA"  # those LaTeX names


def html(text: str) -> str:
    """The spans keep a notebook from typesetting a name with dollar signs as mathematics."""
    return escape(text).replace("$", "<span>$</span>")


def latex(text: str) -> str:
    if NUMBER.fullmatch(text):
        return re.sub("^-", "$-$", text)
    return "".join(LATEX.get(char) or _greek(char) for char in text)


def _greek(char: str) -> str:
    """pdfLaTeX reads accented Latin letters, but not the Greek ones common in units."""
    match unicodedata.name(char, "").split():
        case ["GREEK", "SMALL", "LETTER", name] if name != "OMICRON":
            command = name.lower()
        case ["GREEK", "CAPITAL", "LETTER", name] if name in GREEK_CAPITALS.split():
            command = name.capitalize()
        case _:
            return char
    return "$\\" + command.replace("amda", "ambda") + "$"  # Unicode spells it without the b


def markdown(text: str) -> str:
    """A backslash before each mark that would start markup or end a cell.

    An underscore within a word starts none, and nor does the sign of a limit, as in "< 5".
    """
    marks = r"[\\`*|~$\[\]]|<(?! )|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(marks, r"\\\g<0>", " ".join(text.splitlines()))


def excel(text: str) -> str:
    """Text that a workbook can hold, and will not take for an error such as #N/A.

    A control character becomes the Unicode symbol that pictures it.
    """
    text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", lambda one: chr(0x2400 + ord(one[0])), text)
    return " " + text if re.fullmatch(r"#[A-Z/0]+[!?]?", text) else text


def spreadsheet(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text)
    return "'" + text if risky else text


def without_code(text: str) -> str:
    """A term of a formula without Python's marks, so that np.log(Q("my dose")) is log(my dose)."""
    return re.sub(r"\bQ\([\"'](.*?)[\"']\)|\bnp\.|\bI(?=\()", r"\1", text)
