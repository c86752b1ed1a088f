"""One frame, saved in the ways that people and programs save it."""

import gzip
import io

import pandas as pd


def csv(frame, **arguments):
    return frame.to_csv(**{"index": False, **arguments})


def with_numbers(frame, spell):
    numeric = set(frame.select_dtypes("number"))
    return frame.apply(lambda column: column.map(spell, na_action="ignore") if column.name in numeric else column)


def grouped(frame, thousands, decimal):
    return with_numbers(frame, lambda x: f"{x:,}".translate({ord(","): thousands, ord("."): decimal}))


def with_gaps(frame):
    spaced = frame.astype(object).copy()
    spaced.insert(1, "", None)
    spaced.insert(0, " ", None)
    lines, empty = csv(spaced).splitlines(), "," * (spaced.shape[1] - 1)
    return "\n".join(["", *lines[:3], empty, "", *lines[3:], empty, "", ""])


def padded(frame):
    cells = frame.astype(object).map(lambda cell: f" {cell}\xa0", na_action="ignore")
    return csv(cells.rename(columns=" {} ".format))


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def busy_workbook(frame, buffer):
    with pd.ExcelWriter(buffer) as writer:
        pd.DataFrame({"About": ["Survey of 2024"]}).to_excel(writer, sheet_name="notes", index=False)
        frame.to_excel(writer, sheet_name="data", index=False, startrow=3, startcol=2, na_rep="n/a")
        writer.sheets["data"]["A1"] = "Table 1: all cases"


FORMS = {
    "clean": csv,
    "bom": lambda f: csv(f).encode("utf-8-sig"),
    "utf-16 tsv": lambda f: csv(f, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda f: csv(f).encode("utf-16-be"),
    "cp1252": lambda f: f"Données\n{csv(f)}".encode("cp1252"),
    "old mac line ends": lambda f: csv(f, lineterminator="\r"),
    "doubled line ends": lambda f: csv(f, lineterminator="\r\r\n"),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "thousands commas": lambda f: csv(grouped(f, ",", ".")),
    "thousands points": lambda f: csv(grouped(f, ".", ","), sep=";"),
    "thousands spaces": lambda f: csv(grouped(f, "\u202f", ","), sep=";"),
    "thousands apostrophes": lambda f: csv(grouped(f, "'", "."), sep=";"),
    "accounting": lambda f: csv(with_numbers(f, lambda x: f"(${-x:,})" if x < 0 else f"${x:,}")),
    "bars": lambda f: csv(f, sep="|"),
    "title": lambda f: f"Results, 2024\nExported:,today\n\n{csv(f)}",
    "sep line": lambda f: f"sep=;\n{csv(f, sep=';')}",
    "gaps": with_gaps,
    "padded": padded,
    "all quoted": lambda f: csv(f, quoting=1),
    "NA": lambda f: csv(f, na_rep="NA"),
    "dash": lambda f: csv(f, na_rep="-"),
    "#N/A": lambda f: csv(f, na_rep="#N/A"),
    "R write.csv": lambda f: csv(f.set_axis(range(1, len(f) + 1)), index=True, na_rep="NA", quoting=2),
    "R write.csv2": lambda f: csv(f.set_axis(range(1, len(f) + 1)), index=True, sep=";", decimal=","),
    "R write.table": lambda f: csv(f.rename(index=str), index=True, index_label=False, sep=" ", na_rep="NA", quoting=2),
    "header twice": lambda f: csv(f[:4]) + csv(f[4:]),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "xlsx": lambda f: binary(lambda buffer: f.to_excel(buffer, index=False)),
    "busy xlsx": lambda f: binary(lambda buffer: busy_workbook(f, buffer)),
    "xlsx of text": lambda f: binary(lambda buffer: with_numbers(f, str).to_excel(buffer)),
    "parquet": lambda f: binary(f.to_parquet),
}


def saved(frame, form):
    content = FORMS[form](frame)
    return content.encode() if isinstance(content, str) else content
