"""What the Python clients share: their data, and how they print."""

import datetime
import decimal
import pathlib
import sys
import uuid

ADA = {
    "name": "Ada",
    "email": "ada@canary.example",
    "ssn": "900-11-0001",
    "notes": "hush-it's \"två\" \\ 100% 🙂",
    "born": datetime.date(1931, 2, 3),
    "salary": decimal.Decimal("76543210.5"),
    "tax_no": 876543210981,
    "photo": b"hush-\x00\xff",
    "profile": {"k": "hush-json", "n": [1, 2]},
    "token": uuid.UUID("5ec2e7ed-0000-4000-8000-000000000001"),
    "seen": datetime.datetime(1935, 6, 7, 8, 9, 10, 123456, datetime.timezone.utc),
    "vip": True,
}
MIGRATION = pathlib.Path("migration.sql").read_text()
DESCRIBE = """SELECT column_name, data_type, is_nullable, character_maximum_length, numeric_precision
    FROM information_schema.columns WHERE table_name = 'people' ORDER BY ordinal_position"""


def people(start, stop):
    """Returns rows of name, email and ssn."""
    return [(f"Bulk {i}", f"bulk{i}@canary.example", f"901-00-{i:04}") for i in range(start, stop)]


def printable(value):
    if isinstance(value, memoryview):
        return bytes(value)
    if isinstance(value, dict):
        return {key: printable(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [printable(item) for item in value]
    return value


def show(what, *values):
    print(what, printable(values))


def step(**steps):
    """Returns the step that the command line names."""
    return steps[sys.argv[1]]
