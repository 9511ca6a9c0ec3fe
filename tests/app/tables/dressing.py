"""One clean table, and the forms in which instruments, agencies and spreadsheets write it."""

from dataclasses import dataclass, field

import numpy as np

from tests.app.tables.shortcuts import workbook

NAMES = ["site", "depth", "load", "yield"]
PROSE = [
    "Measured on the second rig after its yearly service",
    "Contact the laboratory, or its office, before you publish",
    "Revision 3 of the protocol applies from run 12",
    "Quality: provisional",
    "Depth is below the datum",
]


def clean_rows(seed=0, count=36):
    random = np.random.default_rng(seed)
    sites = sorted(
        random.choice(["Brest", "Caen", "Metz"], count - 9).tolist() + ["Brest", "Caen", "Metz"] * 3
    )
    depth, load = random.uniform(5, 30, count).round(1), random.uniform(100, 900, count).round(2)
    y = (2 * depth + load / 40 + random.normal(size=count)).round(2)
    return [list(row) for row in zip(sites, *(c.tolist() for c in (depth, load, y)), strict=True)]


def summary(label, rows, statistic=np.sum):
    columns = ([row[j] for row in rows if isinstance(row[j], float)] for j in (1, 2, 3))
    return [label, *(round(float(statistic(column)), 2) for column in columns)]


@dataclass
class Document:
    """Lines of text, and rows of cells, as they come one below the other."""

    body: list
    above: list = field(default_factory=list)
    header: list = field(default_factory=lambda: [NAMES])
    below: list = field(default_factory=list)

    @property
    def parts(self):
        return [*self.above, *self.header, *self.body, *self.below]

    def text(self, delimiter=",", padded=False):
        def line(part):
            if isinstance(part, str):
                is_split = padded and delimiter in part
                return (f'"{part}"' if is_split else part) + delimiter * 3 * padded
            cells = [str(cell) for cell in part]
            if delimiter == ";":
                cells = [
                    c if isinstance(v, str) else c.replace(".", ",")
                    for c, v in zip(cells, part, strict=True)
                ]
            if delimiter == " ":
                return "".join(f"{cell.replace(' ', '_') or '-':>14}" for cell in cells)
            return delimiter.join(cells)

        return "".join(line(part) + "\n" for part in self.parts)

    def sheet(self):
        return workbook(data=[[part] if isinstance(part, str) else part for part in self.parts])


def dressed(seed):
    """A file in a random mixture of forms, and the rows that it holds, with None where missing."""
    random = np.random.default_rng(seed)

    def one(*choices):
        return choices[random.integers(len(choices))]

    rows = clean_rows(seed)
    body = [list(row) for row in rows]
    if mark := one(None, None, -999, -9999, 9999, "..", "***", "MM", "n.d."):
        for i in random.choice(len(rows), 3, replace=False):
            body[i][2], rows[i][2] = mark, None
    data, label = list(body), one("Total", "All sites", "Summe", "Everything", "")
    match one(None, None, "below", "above", "statistics", "subtotals"):
        case "below":
            body.append(summary(label, data))
        case "above":
            body.insert(0, summary(label, data))
        case "statistics":
            statistics = {"Sum": np.sum, "Mean": np.mean, "Median": np.median, "Max": np.max}
            body += [summary(name, data, statistic) for name, statistic in statistics.items()]
        case "subtotals":
            body, word = [], one("Total", "Ergebnis", "yhteensä")
            for site in ("Brest", "Caen", "Metz"):
                own = [row for row in data if row[0] == site]
                body += [*own, summary(f"{site} {word}", own)]
            body.append(summary(label, data))

    count, comment = one(1, 3, 60, 700), one("#", "%", "//")
    notes = [one(*PROSE) for _ in range(count)]
    document = Document(body)
    document.above = one(
        [],
        [f"{comment} {note}" for note in notes],
        [*notes, ""],
        [*(f"Setting {chr(97 + i % 26)}{i}: {i / 4}" for i in range(count)), ""],
        [*([f"channel_{i}", i * 1.5] for i in range(count)), ""],
    )
    units, formats = ["", "m", "kN", "t/ha"], ["", "Avg", "Avg", "Smp"]
    document.header += one([], [units], [units, formats], [["5s", "14n", "14n", "14n"]])
    body[20:20] = one([], [[]], [f"{comment} sensor swapped"], document.header)
    document.below = one([], ["", *notes[:50]], ["Source: the rig's own log"], ["", ["Rows", 36]])
    delimiter = one(",", ";", "\t", "|", " ", None)
    if delimiter is None:
        return document.sheet(), rows
    return document.text(delimiter, padded=delimiter != " " and one(True, False)), rows
