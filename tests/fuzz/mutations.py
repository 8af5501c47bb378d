"""Changes that keep enough of an input's shape to get past a parser's first checks."""

import json
import re

_TOKEN = re.compile(rb"\w+|\W", re.DOTALL)
AWKWARD = [
    *(
        "",
        " ",
        "\n",
        "\t",
        ",",
        ";",
        ".",
        "-",
        '"',
        "'",
        "\\d",
        "(",
        ")",
        "[",
        "]",
        "{",
        "}",
        "=",
        "/*",
        "*/",
        "#",
    ),
    *(
        "0",
        "1",
        "-1",
        "00",
        "0.5",
        "1,5",
        "1e999",
        "1e-999",
        "99999",
        "9" * 20,
        "1.1E+15",
        "1_0",
        "nan",
        "inf",
    ),
    *("NA", "TRUE", "None", "#N/A", "²", "٣", "İ", "ß", "\u00a0", "😀", "2001-02-30", "01/02/03", "2001/02"),
]
VALUES = [None, True, -1, 0, 1, 2, 99999, 2**70, 0.5, -1e308, "", "x", [], {}, [[]], [0], [None], {"x": 1}]
VALUES += [{"$float": "nan"}, {"$float": "inf"}, {"$array": 0}, {"$expression": 0}, {"$tuple": []}, "nan"]
REMOVED = "$removed"


def tokens_of(seeds, more=()):
    found = {token for seed in seeds for token in _TOKEN.findall(seed)}
    return sorted(found | {word.encode() for word in (*AWKWARD, *more)})


def changed_text(content, tokens, generator, by_bytes):
    """Patterns hide their branches from the coverage, so whole words and lines are changed too."""
    kind = generator.randrange(8)
    if kind < 2:
        return by_bytes(content)
    parts = content.splitlines(keepends=True) if kind == 2 else _TOKEN.findall(content)
    place = generator.randrange(len(parts) + 1)
    if kind in (2, 3):
        parts[place : place + 1] = parts[place : place + 1] * generator.choice([0, 0, 2, 3, 40])
    elif kind == 4:
        old, new = parts[place : place + 1], generator.choice(tokens)
        parts = [new if [part] == old else part for part in parts]
    else:
        parts[place : place + generator.randrange(2)] = [generator.choice(tokens)]
    return b"".join(parts)


def split_head(content):
    """An input's first line is JSON: the arguments, or the file to alter."""
    head, _, rest = content.partition(b"\n")
    return json.loads(head or b"{}"), rest


def with_head(head, rest):
    return json.dumps(head).encode() + b"\n" + (rest.encode() if isinstance(rest, str) else rest)


def changed_options(options, choices, generator):
    if options and generator.random() < 0.25 * len(options):
        options.pop(generator.choice(list(options)))
    else:
        name = generator.choice(list(choices))
        options[name] = generator.choice(choices[name])
    return options


def random_place(document, generator):
    """The path to some part of a JSON document, and that part."""
    path = []
    while isinstance(document, dict | list) and document and (not path or generator.random() < 0.85):
        path.append(generator.choice(list(document) if isinstance(document, dict) else range(len(document))))
        document = document[path[-1]]
    return path, document


def random_edit(document, generator, change_text):
    path, old = random_place(document, generator)
    choices = [generator.choice(VALUES), generator.choice(VALUES), REMOVED]
    if len(json.dumps(other := random_place(document, generator)[1])) < 500:
        choices.append(other)
    if isinstance(old, str) and len(old) < 200:
        choices += [change_text(old.encode(errors="replace")).decode(errors="replace")] * 3
    elif isinstance(old, int | float):
        choices += [old + 1, old - 1, -old]
    return [path, generator.choice(choices)]


def edited(document, edits):
    document = json.loads(json.dumps(document))
    for (*path, last), value in edits:
        part = document
        for step in path:
            part = part[step]
        if value == REMOVED:
            del part[last]
        else:
            part[last] = json.loads(json.dumps(value))
    return document
