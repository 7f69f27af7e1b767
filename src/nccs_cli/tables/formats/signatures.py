"""The first bytes of the binary formats."""

PARQUET, ARROW_FILE, ARROW_STREAM = b"PAR1", b"ARROW1\0\0", b"\xff\xff\xff\xff"
COLUMNAR = (PARQUET, ARROW_FILE, ARROW_STREAM)
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
WORKBOOK = (ZIP[0], b"\xd0\xcf\x11\xe0")
