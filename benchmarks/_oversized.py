"""Inputs that lie just past a limit. Each function writes its files into the working folder."""

import gzip
import os
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pyreadstat
import rdata

import normfield

WRITERS = {
    "csv": lambda frame, name: frame.to_csv(name, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": lambda frame, name: frame.to_stata(name, write_index=False, version=119),
    "sav": pyreadstat.write_sav,
    "sas7bdat": pyreadstat.write_sas7bdat,
    "xpt": pyreadstat.write_xport,
    "rds": lambda frame, name: rdata.write_rds(name, frame),
}


def table(name: str, visits: int, regions: int) -> None:
    """A wide table of random measurements, in the format of its suffix."""
    rng = np.random.default_rng(0)
    values = rng.normal(2.5, 0.2, (visits, regions)).round(3)
    frame = pd.DataFrame(values, columns=[f"r{i}" for i in range(regions)])
    people = pd.DataFrame({"subject": np.arange(visits) + 1.0, "age": rng.uniform(40, 80, visits)})
    frame = people.round(2).join(frame)
    if name.endswith("xlsx"):
        _sheet(name, [frame.columns, *frame.to_numpy().tolist()])
    else:
        WRITERS[name.split(".")[1]](frame, name)


def text(name: str, visits: int, regions: int, delimiter: str = ",") -> None:
    """A gzipped wide table with one value throughout, which is quick to write at any size."""
    with gzip.open(name, "wt", 1) as file:
        file.write(delimiter.join(["subject", *(f"r{i}" for i in range(regions))]) + "\n")
        file.writelines(f"s{i}{f'{delimiter}2.5' * regions}\n" for i in range(visits))


def constant(name: str, visits: int, regions: int) -> None:
    """The same in Parquet."""
    import pyarrow as pa
    import pyarrow.parquet

    column = pa.array(np.full(visits, 2.5))
    columns = {"subject": np.arange(visits)} | {f"r{i}": column for i in range(regions)}
    pyarrow.parquet.write_table(pa.table(columns), name)


def long(name: str, visits: int, regions: int) -> None:
    """A long table in which each visit has three of the regions."""
    rows = np.arange(3 * visits)
    frame = pd.DataFrame({"subject": rows // 3, "region": rows % regions, "value": rows % 7 + 0.5})
    frame.assign(region="r" + frame["region"].astype(str)).to_csv(name, index=False)


def halves(visits: int) -> None:
    """Two tables that are stacked."""
    table("a.csv", visits, 3)
    frame = pd.read_csv("a.csv")
    frame[::2].to_csv("a.csv", index=False)
    frame[1::2].to_csv("b.csv", index=False)


def padded(name: str, size: int) -> None:
    """A text file or workbook of over ``size`` bytes when it is unzipped."""
    row = b"s1,2.5,2.5,2.5," + b"remark " * 150_000 + b"\n"
    copies = size // len(row) + 1
    if name.endswith("csv"):
        Path(name).write_bytes(row)
        os.truncate(name, size + 1)
    elif name.endswith("gz"):
        header = gzip.compress(b"subject,r1,r2,r3,remark\n")
        Path(name).write_bytes(header + gzip.compress(row) * copies)
    else:
        _sheet(name, [["subject"]])
        with (
            zipfile.ZipFile(name, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
            book.open("xl/sharedStrings.xml", "w", force_zip64=True) as member,
        ):
            member.writelines([row] * copies)


def stray_cell(name: str, rows: int, columns: int) -> None:
    """A sheet with one cell at its top left, and another far out."""
    if name.endswith("xlsx"):
        import openpyxl

        book = openpyxl.Workbook()
        book.active["A1"] = "subject"
        book.active.cell(rows, columns, 1)
        book.save(name)
        return
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    gap = f'<table:table-cell table:number-columns-repeated="{columns - 1}"/>'
    blank = f'<table:table-row table:number-rows-repeated="{rows - 2}">{gap}</table:table-row>'
    first, last = (f"<table:table-row>{cells}</table:table-row>" for cells in (cell, gap + cell))
    with zipfile.ZipFile(name, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f"<table:table>{first}{blank}{last}</table:table>")


def full_sheet(name: str, rows: int, columns: int) -> None:
    """A sheet whose every cell is filled."""
    header = ["subject", *(f"r{i}" for i in range(columns - 1))]
    _sheet(name, [header, *[[2.5] * columns] * (rows - 1)])


def _sheet(name: str, rows: list) -> None:
    """An xlsx file as Excel writes it, but far quicker than openpyxl would."""
    import openpyxl
    from openpyxl.utils import get_column_letter

    letters = [get_column_letter(i + 1) for i in range(len(rows[0]))]
    numbers = "".join(f'<c r="{c}{{0}}"><v>{{{i + 1}}}</v></c>' for i, c in enumerate(letters))
    words = numbers.replace("><v>", ' t="str"><v>')
    openpyxl.Workbook().save(name)
    with zipfile.ZipFile(name) as book:
        members = {member: book.read(member) for member in book.namelist()}
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        del members["xl/worksheets/sheet1.xml"]
        for member, content in members.items():
            book.writestr(member, content)
        with book.open("xl/worksheets/sheet1.xml", "w") as sheet:
            span = f'<dimension ref="A1:{letters[-1]}{len(rows)}"/>'
            sheet.write(f"<worksheet>{span}<sheetData>".encode())
            for at, row in enumerate(rows, 1):
                cells = (numbers if at > 1 else words).format(at, *row)
                sheet.write(f'<row r="{at}">{cells}</row>'.encode())
            sheet.write(b"</sheetData></worksheet>")


def volumes(visits: int, voxels: int, maps: int = 0) -> None:
    """``scans.csv``, whose rows share three images; and an atlas of so many labels."""
    rng, side = np.random.default_rng(0), int(np.ceil(voxels ** (1 / 3)))
    place = np.arange(side**3).reshape(side, side, side)
    images = {f"{i}.nii": rng.normal(2.5, 0.2, place.shape) for i in range(3)}
    images |= {"mask.nii": place < voxels, "atlas.nii": place % max(maps, 1) + 1}
    for name, values in images.items():
        nib.save(nib.Nifti1Image(values.astype(np.float32), np.eye(4)), name)
    rows = np.arange(visits)
    frame = pd.DataFrame({"subject": rows, "age": 40 + rows % 40, "scan": rows % 3})
    frame.assign(scan=frame["scan"].astype(str) + ".nii").to_csv("scans.csv", index=False)


def model_and_grid(points: int, regions: int) -> None:
    """``model.nc``, and the ages in ``grid.csv`` at which to draw its curves."""
    table("t.csv", 30, regions)
    normfield.fit("t.csv", model="regionwise", out="model.nc")
    pd.DataFrame({"age": np.linspace(50, 70, points)}).to_csv("grid.csv", index=False)


def config(name: str, content: str) -> None:
    """A config file."""
    Path(name).write_text(content)
