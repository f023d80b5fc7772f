"""Cuts MATLAB text into tokens, keeping the number of each line."""

import re
from dataclasses import dataclass

from clearing.market.errors import Fault, InputError

_CONTINUED = "\v"
"""Takes the place of `...` and its line break: a space that still counts as a line."""
_TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_TEXT_OR_COMMENT = re.compile(rf"""(?=['"%#.])(?:({_TEXT})|[%#].*|(\.\.\..*\n))""")
_TOKEN = re.compile(
    rf"(?P<space>[^\S\n]*+)(?:(?P<text>{_TEXT})"
    r"|(?P<number>(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?!\w))"
    r"|(?P<name>[A-Za-z]\w*)|(?P<mark>\.[*/^']|[<>=~!]=|&&|\|\||.|\n)|(?P<over>\Z))"
)
_PLAIN_MATRIX = re.compile(r"[-+.0-9eE\s,;InfiNa]*+\]")
_SHOWN = 80


class Unsupported(Exception):
    """Why a statement is not the plain arithmetic that can be worked out."""


@dataclass(frozen=True)
class Token:
    kind: str
    """`number`, `name`, `text`, `mark`, or `over` at the file's end."""
    text: str
    start: int
    end: int
    spaced: bool
    """Whether a space comes before it, which in brackets may start a new element."""


class Tokens:
    def __init__(self, source: str) -> None:
        source = source.replace("\r\n", "\n").replace("\r", "\n").replace(_CONTINUED, " ")
        self._text = _TEXT_OR_COMMENT.sub(
            lambda found: found[1] or (_CONTINUED if found[2] else ""), _without_block_comments(source)
        )
        self.move_to(0)

    def move_to(self, position: int) -> None:
        found = _TOKEN.match(self._text, position)
        assert found, "every character is part of some token"
        kind = str(found.lastgroup)
        self.next = Token(kind, found[kind], found.start(kind), found.end(), bool(found["space"]))

    def take(self) -> Token:
        token = self.next
        self.move_to(token.end)
        return token

    def accept(self, *texts: str) -> str | None:
        return self.take().text if self.next.text in texts else None

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise Unsupported(f"{text!r} is missing before {self.next.text[:20]!r}")

    def name(self) -> str:
        if self.next.kind != "name":
            raise Unsupported(f"{self.next.text[:20]!r} stands where a name should")
        return self.take().text

    def space_follows(self) -> bool:
        return self._text[self.next.end : self.next.end + 1].isspace()

    def plain_rows(self) -> list[list[float]] | None:
        """Takes a matrix in one step if it holds only numbers, as nearly all of a case does. `next` is its bracket."""
        if not (found := _PLAIN_MATRIX.match(self._text, self.next.end)):
            return None
        lines = found[0][:-1].replace(",", " ").replace(";", "\n").split("\n")
        try:
            rows = [row for line in lines if (row := list(map(float, line.split())))]
        except ValueError:
            return None
        self.move_to(found.end())
        return rows

    def statement(self) -> list[Token]:
        """Takes the rest of a statement, and gives its tokens outside brackets."""
        depth, outside = 0, []
        while self.next.kind != "over" and (depth > 0 or self.next.text not in (";", ",", "\n")):
            token = self.take()
            outside += [token] if depth <= 0 else []
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if depth > 0:
            raise Unsupported("a bracket is never closed")
        return outside

    def between(self, start: int, end: int) -> str:
        return self._text[start:end]

    def refusal(self, position: int, cause: str) -> InputError:
        """Names the line on which a statement starts, and quotes it."""
        line = 1 + self._text.count("\n", 0, position) + self._text.count(_CONTINUED, 0, position)
        quoted = " ".join(self._text[position : position + _SHOWN].split("\n")[0].split())
        return InputError(Fault(cause, name=f"line {line} ({quoted})"))


def _without_block_comments(source: str) -> str:
    """`%{` and `%}` each stand alone on a line, at any indent, and they nest."""
    lines, depth = source.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= line.strip() in ("%}", "#}")
    return "\n".join(lines)
