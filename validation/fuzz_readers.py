"""Feed a reader damaged files, and report all that is neither a result nor an `InputError`.

    python validation/fuzz_readers.py survey|history|mask|habitat [CPU SECONDS] [FIRST INPUT]

Input number n is always the same, so `... READER 0 n` repeats one, and prints its files. A fault
is an exception, a warning, a crash, 10 s of CPU on one input, or more than 3 GB. Needs Unix.
"""

import gzip
import io
import logging
import multiprocessing
import os
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

from fuzz_samples import SAMPLES

import recapture as rc

MEMORY, PATIENCE = 3 << 30, 10
WORDS = [
    *("", " ", "NA", "NaN", "inf", "-inf", "1e308", "-1e308", "1e-320", "0", "-0", "-1", "1", "2"),
    *("0.5", "1,5", "1.500", "999", "9999", "10001", "4999999", "2147483648", "9" * 30, "1e15"),
    *("TRUE", "false", "#DIV/0!", "unknown", "Unknown 2", "NONE", "a?", "L1", "R2", "a1+a2", "/"),
    *(
        '"',
        "'",
        "#",
        ";",
        ",",
        "\t",
        "\n",
        "\r",
        "\0",
        "=1+1",
        "/*",
        "*/",
        "é",
        "٣",
        "²",
        "x" * 500,
    ),
    *("2031-02-30", "0001-01-01", "9999-12-31", "1801-01-01", "2199-12-31", "3/4/31", "47000.5"),
    *("2031-04-12 24:00", "2031-04-12 03:00 CEST", "2031-04-12T03:00+19:59", "12:00", "9 mai"),
    *("session", "animal", "id", "occasion", "date", "time", "detector", "x", "y", "longitude"),
    *("latitude", "x_km", "effort", "effort_1", "usage", "SO.2", "start", "end", "species", "sex"),
    *("count", "year", "plot", "deploymentID", "ch", "freq", "habitat", "P1", "P1__SESS_a", "0111"),
    *("null", "[]", "{}", "[[]]", "true", "EPSG:4326", "EPSG:3857", "Point", "Polygon", "(" * 300),
]
_TEXT = [{"decimal": "comma"}, {"separator": "space"}, {"encoding": "cp1250"}]
_DATES = [{"occasion_length": "2d"}, {"occasions": 5}, {"date_order": "mdy"}]
KEYWORDS = {
    "survey": [
        *_TEXT,
        *_DATES,
        *({"detector": kind} for kind in ("count", "multi", "single", "polygon", "transect", None)),
        *({"effort_form": form} for form in ("total", "each", "digits", "dates", "none")),
        *({"when_off": what} for what in ("drop", "amend", "drop", "amend")),
        *({"units": units} for units in ("km", "degrees")),
        *({"crs": crs} for crs in ("EPSG:32633", "EPSG:4301")),
        *({"column": {role: "2"}} for role in ("session", "count", "effort", "date", "animal")),
        *({"start": "12:00"}, {"start": "2031-04-12"}, {"timezone": "Asia/Tokyo"}, {"trials": 2}),
        *({"layout": "secr"}, {"layout": "secr-xy"}, {"species": "lynx"}, {"identified": "*"}),
        *({"leave_out": "a*"}, {"keep_only": "a1"}, {"leave_out_detector": "P1"}),
        *({"marks_within": "1"}, {"shift_clock": {"P1": "-1y2h"}}),
    ],
    "history": [
        *_TEXT,
        *_DATES,
        *({"layout": layout} for layout in ("inp", "ch", "matrix", "long")),
        *({"data_type": kind} for kind in ("multistate", "known-fate", "recovery", "live-dead")),
        *({"groups": "sex"}, {"intervals": "1,0,2"}),
    ],
    "mask": [{"decimal": "comma"}, {"units": "km"}, {"units": "degrees"}],
    "habitat": [{}],
}


def damage_bytes(data, rng):
    at, size = rng.randrange(len(data) + 1), rng.choice([1, 1, 2, 4, 8, 60])
    return rng.choice(
        [
            data[:at],
            data[:at] + data[at + size :],
            data[:at] + rng.choice(WORDS).encode() + data[at:],
            *[data[:at] + rng.randbytes(size) + data[at + size :]] * 3,
            *[data[:at] + bytes([rng.choice([0, 1, 127, 255])]) * size + data[at + size :]] * 3,
        ]
    )


def damage_text(text, rng):
    """Change a cell, a column or some rows."""
    rows = [re.split(r'([,;\t "\[\]]+)', line) for line in text.split("\n")]
    row, other = rng.choice([rows[0], *rng.choices(rows, k=4)]), rng.choice(rows)
    j, k, word = rng.randrange(0, len(row), 2), rng.randrange(0, len(other), 2), rng.choice(WORDS)
    first, last = sorted(rng.choices(range(len(rows) + 1), k=2))
    match rng.randrange(12):
        case 0:
            del rows[first:last]
        case 1:
            rows[first:first] = rows[first:last] * rng.choice([1, 1, 20])
        case 2:
            rows = [own[:j] + own[j + 2 :] for own in rows]
        case 3:
            for own in rows[first if k and first else 1 :]:
                own[j : j + 1] = [word]
        case 4:
            values = rng.choices(WORDS, k=3)
            rows = [
                [rng.choice(values) if n else word, *rows[0][1:2], *r] for n, r in enumerate(rows)
            ]
        case 5:
            row[j], other[k] = other[k], row[j]
        case _:
            row[j] = word
    return "\n".join(map("".join, rows))


def repack(data, rng):
    """Damage what is inside an archive, which a change to its own bytes seldom reaches."""
    if data.startswith(b"\x1f\x8b"):
        return damage_bytes(gzip.decompress(data), rng)
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, damage(content, rng) if name == "content.xml" else content)
    return packed.getvalue()


def damage(data, rng):
    if data.startswith((b"\x1f\x8b", b"PK")) and rng.random() < 0.8:
        return repack(data, rng)
    for _ in range(rng.choice([1, 1, 1, 1, 1, 2, 2, 5])):
        if b"\0" in data[:500] or rng.random() < 0.15:
            data = damage_bytes(data, rng)
        else:
            data = damage_text(data.decode("utf-8", "replace"), rng).encode()
    return data


def in_other_form(data, rng):
    """Compressed, in UTF-16 or as Parquet, and perhaps damaged again."""
    import pandas as pd

    text = data.decode("utf-8", "replace")
    rows = pd.DataFrame(dict(enumerate(line.split(","))) for line in text.splitlines()[:50] or [""])
    names = [str(name).strip() + " " * j for j, name in enumerate(rows.iloc[0])]
    frame = rows[1:].set_axis(names, axis=1)
    data = rng.choice([gzip.compress(data, mtime=0), text.encode("utf-16"), frame.to_parquet()])
    return damage_bytes(data, rng) if rng.random() < 0.5 else data


def make_input(reader, samples, number):
    rng = random.Random(f"{reader} {number}")
    files, read = rng.choice(samples)
    files, keywords = dict(files), {}
    for name in set(rng.choices(sorted(files), k=rng.choice([1, 1, 1, 1, 2]))):
        files[name] = damage(files[name], random.Random(f"{reader} {number} {name}"))
    if rng.random() < 0.03 and (name := rng.choice(sorted(files))).endswith(".csv"):
        files[name] = in_other_form(files[name], rng)
    for more in rng.choices(KEYWORDS[reader], k=rng.choice([0, 0, 0, 1, 1, 2])):
        keywords |= more
    return files, read, keywords


def attempt(files, read, keywords):
    """Whether the input was read, and not refused."""
    for path in Path().iterdir():
        path.unlink()
    for name, data in files.items():
        Path(name).write_bytes(data)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)  # whose signal ends this process
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DeprecationWarning)
            read(**keywords)
    except rc.InputError:
        return False
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return True


def work(reader, seconds, number, accepted, faults, spent):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    logging.getLogger("recapture").setLevel(logging.ERROR)
    samples, seen, before = SAMPLES[reader](), set(), spent.value
    while True:
        files, read, keywords = make_input(reader, samples, number.value)
        if not seconds:
            print(keywords, *(f"{name}: {data[:2000]!r}" for name, data in files.items()), sep="\n")
        try:
            accepted.value += attempt(files, read, keywords)
        except BaseException as error:  # a panic in compiled code is no Exception
            faults.value += 1
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if "recapture" in f.filename
            ]
            place = " < ".join(f"{Path(f.filename).name}:{f.lineno}" for f in frames[:-4:-1])
            if place not in seen:
                print(f"input {number.value}: {error!r:.150} at {place}", flush=True)
            seen.add(place)
        number.value += 1
        spent.value = before + time.process_time()
        if spent.value >= seconds:
            return


def main(reader, seconds=600, first=0):
    context = multiprocessing.get_context("fork")
    number, accepted, faults = (context.RawValue("q", start) for start in (first, 0, 0))
    spent, began = context.RawValue("d", 0.0), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        while True:
            worker = context.Process(
                target=work, args=(reader, seconds, number, accepted, faults, spent)
            )
            worker.start()
            worker.join()
            if worker.exitcode >= 0 or worker.exitcode == -signal.SIGTERM:
                break
            what = "hang" if worker.exitcode == -signal.SIGPROF else f"crash {worker.exitcode}"
            print(f"input {number.value}: {what}", flush=True)
            faults.value += 1
            number.value += 1
            if spent.value >= seconds:
                break
    print(
        f"{reader}: inputs {first:,} to {number.value - 1:,}, {accepted.value:,} read, "
        f"{faults.value} faults; {spent.value:.0f} s of CPU in {time.monotonic() - began:.0f} s"
    )
    return not faults.value and worker.exitcode <= 0


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1], *map(int, sys.argv[2:])) else 1)
