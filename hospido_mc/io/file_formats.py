"""Recognising a file's format from its first bytes."""

import re
from enum import Enum, auto

from hospido_mc.errors import InputError

HEAD_BYTES = 256  # enough to recognise every format
ZIP = b"PK\3\4"


class FileFormat(Enum):
    """The format of a file, once it is decompressed."""

    TEXT = auto()
    WORKBOOK = auto()
    PARQUET = auto()
    FEATHER = auto()
    STATA = auto()
    SPSS = auto()
    SAS = auto()
    SAS_TRANSPORT = auto()
    R = auto()


# The formats from which single columns can be read without loading the whole file.
BY_COLUMN = (
    FileFormat.PARQUET,
    FileFormat.FEATHER,
    FileFormat.STATA,
    FileFormat.SPSS,
    FileFormat.SAS,
)
_STARTS = {
    ZIP: FileFormat.WORKBOOK,
    rb"PAR1": FileFormat.PARQUET,
    rb"ARROW1\0\0": FileFormat.FEATHER,
    # Before Stata 13: the release, from 102 to 115, the byte order and the file's type.
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01..": FileFormat.STATA,
    rb"\$FL[23]@\(#\)": FileFormat.SPSS,
    rb"\0{12}\xc2\xea\x81\x60": FileFormat.SAS,
    rb"HEADER RECORD\*{7}LIB": FileFormat.SAS_TRANSPORT,
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n": FileFormat.R,
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as .xlsx or CSV",
    rb"\x80[\2-\5]": "a Python pickle, which is not opened because opening one can run any code. "
    "If you trust it, load it yourself and pass the frame to hospido_mc.fit, or save it as Parquet",
    rb"FEA1": "in Feather's first format. Save it again with a current version of Arrow",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog of formats. The data are in the .sas7bdat file",
    rb"\*\*COMPRESSED\*\*": "from SAS's PROC CPORT. Save it as .sas7bdat, or with the XPORT engine",
    rb".{40,200}SPSS PORT FILE": "an SPSS portable file. Save it as .sav",
    rb".{8}ENCRYPTEDSAV": "an encrypted SPSS file. Save it without a password",
    rb"\x89HDF\r\n": "an HDF5 file. Save the table as Parquet or CSV",
    rb"SQLite format 3\0": "an SQLite database. Save the table as Parquet or CSV",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file. Save the table as Parquet or CSV",
}


def format_of(head: bytes, name: str) -> FileFormat:
    """Return the format of the file called `name`, whose first bytes are `head`.

    A format that is recognised but not supported raises an InputError that says how to convert it.
    """
    for start, file_format in _STARTS.items():
        if re.match(start, head, re.DOTALL):
            return file_format
    for start, problem in _REFUSED.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{name} is {problem}.")
    return FileFormat.TEXT
