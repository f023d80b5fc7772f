"""Seeded damage to files."""

import re

TOKENS = [
    b"",
    b"-1",
    b"0",
    b"1e999",
    b"nan",
    b"inf",
    b"null",
    b"[]",
    b"{}",
    b'"x"',
    b"x",
    b"1,5",
    b"1e-30",
    b"99999999999",
    b"\xff",
    b"\x00",
    b'"',
    b"true",
]


def damaged(data, draw):
    """Mostly swaps one word or number for an awkward one, which gets further into a parser than noise does."""
    words = list(re.finditer(rb'[\w.+-]+|"[^"]*"', data))
    roll, at = draw.random(), draw.randrange(len(data))
    if roll < 0.75 and words:
        word = draw.choice(words)
        return data[: word.start()] + draw.choice([*TOKENS, draw.choice(words)[0]]) + data[word.end() :]
    if roll < 0.85:
        lines = data.splitlines(keepends=True)
        lines[draw.randrange(len(lines))] *= draw.choice([0, 2])
        return b"".join(lines)
    return data[:at] if roll < 0.9 else data[:at] + draw.randbytes(draw.randint(1, 3)) + data[at + draw.randint(0, 3) :]
