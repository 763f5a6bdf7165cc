"""Records of more agencies, wrapped values, headers in free text, and files that are no record."""

# ruff: noqa: RUF001
import contextlib
import itertools
import re
import struct
import warnings

import numpy as np
import pytest

from cftjax.errors import InputError, InputWarning
from cftjax.io.records import read_record
from cftjax.io.subjects.frame_analysis import parse_records

GAL = 10.0
DT = 0.02


def wave(seed=0, count=83, peak=300.0):
    """A motion in gal, with two decimals."""
    random, time = np.random.default_rng(seed), DT * np.arange(count)
    parts = np.sin(np.outer(time, random.uniform(5, 25, 4)) + random.uniform(0, 6, 4)).sum(axis=1)
    return np.round(parts * peak / np.abs(parts).max(), 2)


WAVE = wave()
TIME = DT * np.arange(len(WAVE))
PAIRS = np.column_stack([TIME, WAVE]).ravel()
GIVEN = {"unit": "gal", "dt": DT}


def block(values, per_line, form="10.3f", joint=""):
    rows = (values[start : start + per_line] for start in range(0, len(values), per_line))
    return "".join(joint.join(format(value, form) for value in row) + "\n" for row in rows)


def columns(*series, joint=" "):
    return block(np.column_stack(series).ravel(), len(series), ".3f", joint)


def esm(values=WAVE):
    return (
        "EVENT_NAME: NOWHERE\nSTATION_CODE: TST\nSAMPLING_INTERVAL_S: 0.020000\n"
        f"NDATA: {len(values)}\nDURATION_S: {DT * len(values):.3f}\nSTREAM: HNE\nUNITS: cm/s^2\n"
        "PGA_CM/S^2: -300.0\nDATA_TYPE: ACCELERATION\nUSER1: 3 4\nUSER5: \n" + block(values, 1, "f")
    )


def csmip_channel(number, direction, values):
    head = f"Corrected accelerogram   00000-T0000   Chan  {number}: {direction}     from\n"
    head += "Peak acceleration =   300.000    cm/sec/sec  at    1.000   sec.\n"
    head += block([1] * 100, 16, "5d") + block([0.0] * 100, 8)
    for kind, unit, series in (("accel", "cm/sec2", values), ("veloc", "cm/sec", values / 9)):
        head += f" {len(values)} points of {kind} data equally spaced at  .020 sec, in {unit}. "
        head += "(8f10.5)\n" + block(series, 8, "10.5f")
    return head + f"/&  ----------  End of data for channel  {number}  ----------\n"


def smc(values=WAVE, rate=1 / DT, flag=-32768):
    integers = [-32768] * 15 + [1, len(values), flag] + [-32768] * 30
    reals = [1.7e38, rate] + [1.7e38] * 48
    head = "2 CORRECTED ACCELEROGRAM\n" + "*\n" * 10 + block(integers, 8, "10d")
    return head + block(reals, 5, "15.7E") + "| 1 comment\n" + block(values, 8, "10.4f")


def numbered(text, form):
    return "".join(form.format(x, k + 1, 5 * DT * k) for k, x in enumerate(text.splitlines()))


CSMIP = "".join(
    csmip_channel(number, direction, wave(seed))
    for number, direction, seed in ((1, "Up", 1), (2, " 90 Deg", 0), (3, "360 Deg", 2))
)
DESIGN_WAVE = "TEST WAVE NS   DT=0.02  N=83  (GAL)\n" + block(WAVE, 10, "7.2f")
SINGLE = block(WAVE, 1)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "quake.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_record(path, **options)

    return read


@pytest.mark.parametrize(
    ("file", "component", "points", "dt", "peak"),
    [
        ("ce36456p_CE36456.V2", None, 3251, 0.02, 267.957),
        ("ce36456p_CE36456.V2", "UP", 3250, 0.02, 94.805),
        ("0111a.smc", None, 6001, 0.005, 104.41),
        ("HI.ARS1..HNE.D.20190728.160908.C.ACC.ASC", None, 19128, 0.005, 0.300022),
    ],
)
def test_published_records(public_data, file, component, points, dt, peak):
    record = read_record(public_data(f"ground-motions/{file}"), component=component)
    assert (len(record.acceleration), record.dt) == (points, dt)
    assert record.pga == pytest.approx(peak * GAL)


FORMS = {
    "ESM": (esm(), {}),
    "ESM by its direction": (esm(), {"component": "EW", **GIVEN}),
    "CSMIP": (CSMIP, {}),
    "CSMIP in capitals": (CSMIP.upper().replace("IN CM/SEC2.", "(UNITS: CM/SEC/SEC)"), {}),
    "SMC": (smc(), {}),
    "design wave": (DESIGN_WAVE, {}),
    "Japanese header": (
        "告示波 (スペクトル適合)\nデータ数：83　時間刻み：0.02秒　単位：gal　(10F7.2)\n".encode(
            "cp932"
        )
        + block(WAVE, 10, "7.2f").encode(),
        {},
    ),
    "bare count": ("Test NS 83 0.02 300.0\n" + block(WAVE, 8), GIVEN),
    "bare numbers": ("Test wave\n83 0.02\n" + block(WAVE, 8), GIVEN),
    "filled with zeros": ("N=83\n" + block([*WAVE, 0, 0], 5), GIVEN),
    "wrapped": (block(WAVE, 8), {"layout": "wrapped", **GIVEN}),
    "wrapped with commas": (block(WAVE, 8, "g", ","), {"layout": "wrapped", **GIVEN}),
    "numbered cards": (numbered(block(WAVE, 8), "{0}{1:7d}\n"), {"layout": "wrapped", **GIVEN}),
    "a time to a line": (
        numbered(block(WAVE, 5), "{2:6.2f}{0}\n"),
        {"layout": "wrapped", "unit": "gal"},
    ),
    "pairs": (block(PAIRS, 8), {"unit": "gal"}),
    "headed pairs": ("t(s) a(gal) t(s) a(gal)\n" + block([*PAIRS, 0, 0], 4), {}),
    "touching columns": (block(PAIRS, 2, "7.2f"), {"unit": "gal"}),
    "stated rate": ("# sampling rate: 50 Hz\n# units: cm/s2\n# 83 points\n" + SINGLE, {}),
    "a title as wide as the columns": ("(gal)  Kobe\n" + columns(TIME, WAVE), {}),
    "remarks": ("# Vs in m/s\n# displacement sensor removed\n" + columns(TIME, WAVE), GIVEN),
    "stated ms": ("Time step = 20 ms; acceleration in gal\n" + SINGLE, {}),
    "NPTS above columns": ("NPTS=83, DT=0.02\ntime acc(gal)\n" + columns(TIME, WAVE), {}),
    "facts that are not the unit": (
        "# PGA (g): 0.306, peak velocity 40 cm/s, depth 10 (m)\n# original dt = 0.005\n" + SINGLE,
        GIVEN,
    ),
    "columns with no headings": (
        columns(wave(1), WAVE, wave(2)),
        {"layout": "columns", "component": 2, **GIVEN},
    ),
    "times of its own": (columns(TIME / 2, wave(1), TIME, WAVE), {"unit": "gal", "component": 3}),
    "CWB as columns": (
        "#StationCode: TST\n#SampleRate(Hz): 50\n#Data: 4F10.3\n"
        + block(np.column_stack([TIME, wave(1), WAVE, wave(2)]).ravel(), 4),
        {"unit": "gal", "component": 2},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_record_in_many_forms(read, form):
    content, options = FORMS[form]
    record = read(content, **options)
    assert (record.acceleration, record.dt) == (pytest.approx(WAVE * GAL), DT)


@pytest.mark.parametrize(
    ("component", "seed", "name"),
    [(None, 0, "90Deg"), ("ud", 1, "Up"), (3, 2, "360Deg"), ("NS", 2, "360Deg"), (90, 0, "90Deg")],
)
def test_csmip_channels(read, component, seed, name):
    record = read(CSMIP, component=component)
    assert (record.acceleration, record.name) == (pytest.approx(wave(seed) * GAL), f"quake-{name}")


def test_positive_values_that_touch(read):
    values = wave(peak=999) + 500
    record = read(block(values, 10, "7.2f"), layout="wrapped", **GIVEN)
    assert record.acceleration == pytest.approx(values * GAL)


def test_a_config_gives_the_layout(tmp_path):
    (tmp_path / "a.dat").write_text(block(WAVE, 8))
    records = parse_records({"a": {"file": "a.dat", "layout": "wrapped", **GIVEN}}, tmp_path)
    assert records["a"].acceleration == pytest.approx(WAVE * GAL)


def without_line(text, number):
    return "".join(x for k, x in enumerate(text.splitlines(keepends=True), 1) if k != number)


SPECTRUM = columns(TIME, 1 + np.abs(WAVE) / 300, joint=",")
WRAPPED = {"layout": "wrapped", **GIVEN}
FAULTS = [
    (esm(), {"dt": 0.01}, "has steps of 0.02 s, but dt is given as 0.01"),
    (without_line(esm(), 30), {}, "holds 82 points, but should hold 83 by NDATA on line 4"),
    (esm().replace("ACCELERATION", "VELOCITY"), {}, "line 9: this is a velocity"),
    (esm().replace("ACCELERATION", "ACCELERATION RESPONSE SPECTRUM"), {}, "line 9: .* a spectrum"),
    (esm(), {"component": "NS"}, "ESM file holds one component"),
    (without_line(CSMIP, 75), {}, "holds 75 points, but should hold 83 by line 70"),
    (CSMIP, {"component": 4}, r"no component 4; give component as 1 \('Up'\)"),
    (CSMIP.replace("360", "270"), {"component": "EW"}, "more than one component 'EW'"),
    (CSMIP.replace("of accel", "of displ"), {}, "has no line 'points of accel data'"),
    (smc().replace("2 CORRECTED ACCELEROGRAM", "4 DISPLACEMENT"), {}, "is a displacement"),
    (smc().replace("2 CORRECTED ACCELEROGRAM", "*"), {}, "does not say that it is an accel"),
    (smc(rate=1.7e38), {}, "has uneven time steps"),
    (smc()[:-4], {}, "ends within a number"),
    (smc()[:400], {}, "of a USGS SMC header should hold 8"),
    (without_line(DESIGN_WAVE, 10), {}, "holds 80 points, but should hold 83 by line 1"),
    (DESIGN_WAVE, {"dt": 0.01}, "has steps of 0.02 s"),
    (DESIGN_WAVE, {"unit": "g"}, "is in 'GAL'"),
    (DESIGN_WAVE.replace("GAL", "KINE"), GIVEN, "line 1: this is a velocity"),
    (DESIGN_WAVE.replace(f"{WAVE[25]:7.2f}", " " * 7), WRAPPED, "line 4 has 9 values"),
    (DESIGN_WAVE.replace(f"{WAVE[25]:7.2f}", "*" * 7), WRAPPED, "line 4: .* not a finite number"),
    (block(WAVE, 8), GIVEN, 'give layout = "wrapped"'),
    (block(WAVE * np.sin(0.7 * np.arange(83)), 9), GIVEN, 'to read it so, give layout = "wrapped"'),
    ("# 100 samples/s\n" + SINGLE, GIVEN, "has steps of 0.01 s"),
    (block(WAVE, 8), {"layout": "rows"}, "unknown layout"),
    (block(WAVE, 8).replace(f"{WAVE[81]:10.3f}", " " * 10), WRAPPED, "line 11: a value is missing"),
    (block([1] * 8, 8, "10d") + block(WAVE, 8), WRAPPED, "may belong to a header"),
    (block(WAVE, 1, ".1f").replace(".", ","), WRAPPED, "may be decimal marks"),
    (block(PAIRS[:-1], 8), GIVEN, "ends within a pair"),
    (without_line(block(PAIRS, 8), 5), GIVEN, "needs even time steps"),
    ("NPTS=166, DT=0.02\n" + block(PAIRS, 5), GIVEN, "every other value is a time"),
    (columns(TIME, WAVE, TIME + 1.66, WAVE), {"component": 1}, "carry on those of column 1"),
    (columns(TIME, WAVE, TIME, WAVE), {"component": 2}, "column 3 holds times"),
    ("# dt = 0.01\n" + columns(TIME, WAVE), {}, "states steps of 0.01 s, but the times rise"),
    ("# number of points: 90\n" + columns(TIME, WAVE), {}, "holds 83 points, but should hold 90"),
    ("# unit: g\nt acc(gal)\n" + columns(TIME, WAVE), {}, "but the heading states 'gal'"),
    ("# NS (g)\n# EW (gal)\n# values\n" + SINGLE, {"dt": DT}, "its header names 'g' and 'gal'"),
    ("# NS\n" + SINGLE + "# EW\n" + SINGLE, GIVEN, "line 85 begins another record"),
    ("Period (s),Sa (g)\n" + SPECTRUM, {}, "line 1: this is a spectrum"),
    ("T,PSA (g)\n" + SPECTRUM, {}, "this is a spectrum"),
    ("周期(s),加速度(gal)\n" + SPECTRUM, {}, "this is a spectrum"),
    ("Acceleration response spectrum, h = 5 %\n" + SPECTRUM, GIVEN, "this is a spectrum"),
    ("Velocity record\n" + columns(TIME, WAVE), GIVEN, "line 1: this is a velocity"),
    ("# Test NS\n# units: cm\n" + SINGLE, GIVEN, "line 2: this is a displacement"),
    ("Corrected acceleration (Format v01.20 with 13 text lines)\n" + SINGLE, GIVEN, "COSMOS"),
    ("Corrected accelerogram 2020_TEST GNS Science\n" + block(WAVE, 10), WRAPPED, "GeoNet"),
    ("* VOL1DS FILE:  0000/01\n" + block(WAVE, 10), WRAPPED, "BHRC"),
    ("Uncorrected Accelerogram Data\nChan  1: 90 Deg\n" + SINGLE, GIVEN, "CSMIP V1"),
    ("#StationCode: TST\n#SampleRate(Hz): 50\n" + SINGLE, GIVEN, "CWB"),
    ("STRONG GROUND MOTION RECORDS OF TURKIYE\nİ\n".encode("cp1254"), GIVEN, "AFAD"),
    ("TIMESERIES XX_TST__HNE, 83 samples, 50 sps\n" + SINGLE, GIVEN, "SLIST"),
    (struct.pack("<76f34i", *[-12345.0] * 76, *[6] * 34), {}, "SAC"),
    (b"000001D TST    HNEXX\x07\xe4\x00\x01" + bytes(488), {}, "miniSEED"),
]


@pytest.mark.parametrize(("content", "options", "message"), FAULTS, ids=[x[2] for x in FAULTS])
def test_faults_are_named(read, content, options, message):
    with pytest.raises(InputError, match=f"quake.dat: .*{message}"):
        read(content, **options)


DOUBTS = [
    (SINGLE, {"unit": "g", "dt": DT}, "peak of 300 g is beyond any earthquake"),
    (block(WAVE / 981, 1), GIVEN, "peak is only"),
    (SINGLE, {"unit": "gal", "dt": 50}, "too long for an earthquake"),
    (SPECTRUM, {"unit": "g"}, "may be a spectrum"),
    (esm(WAVE / 2), {}, "but its header states 0.3059 g"),
    ("MAX=300.0(GAL)\n" + SINGLE, {"unit": "mm/s2", "dt": DT}, "but its header states"),
    (smc(flag=1), {}, "flags a problem"),
    ("# scale factor: 0.5\n" + SINGLE, GIVEN, "multiplier, which is not applied"),
    ("83 0.01\n" + block(WAVE, 8), GIVEN, "the 0.01 in its header may be the time step"),
    (columns(WAVE, wave(1), wave(2)), WRAPPED, "look like separate components"),
]


@pytest.mark.parametrize(("content", "options", "message"), DOUBTS, ids=[x[2] for x in DOUBTS])
def test_doubts_are_warned_of(read, content, options, message):
    with pytest.warns(InputWarning, match=f"quake.dat: .*{message}"):
        read(content, **options)


@pytest.mark.parametrize("scales", [(1, 1, 1), (1, 1.01, 1.02, 1.03, 1.04, 1.05), (1, -2)])
def test_columns_that_are_alike_are_not_taken_for_one_record(read, scales):
    record = read(columns(TIME, *(WAVE * scale for scale in scales)), component=1, **GIVEN)
    assert record.acceleration == pytest.approx(WAVE * GAL)


def test_implied_decimals(read):
    with pytest.warns(InputWarning, match="were taken for decimals"):
        record = read("(10F6.2)\n" + block(WAVE * 100, 10, "6.0f"), **GIVEN)
    assert record.acceleration == pytest.approx(WAVE * GAL)


def random_file(random):
    """A file in a random layout, and the components that it holds."""
    count = int(random.integers(60, 200))
    waves = [wave(seed, count) for seed in random.integers(10**6, size=3)]
    time, per_line = DT * np.arange(count), int(random.integers(2, 11))
    form, joint = [("7.2f", ""), ("12.4E", ""), (".2f", ","), (".2f", "\t")][random.integers(4)]
    series, per_line, held = [
        ([waves[0]], per_line, 1),
        ([time, waves[0]], 2 * (per_line // 2), 1),
        ([time, *waves], 4, 3),
        (waves, 3, 3),
        ([time, waves[0], time, waves[1]], 4, 2),
    ][random.integers(5)]
    facts = ["Test wave", "DT=0.02", f"N={count}", "(gal)", "1995 Kobe NS"]
    title = "  ".join(fact for fact in facts if random.random() < 0.4)
    return f"{title}\n" + block(np.column_stack(series).ravel(), per_line, form, joint), waves[
        :held
    ]


def advised(message):
    """Each set of options that a message offers, with the true unit and step."""
    offers = [[{name: value}] for name, value in GIVEN.items() if f"give {name}" in message]
    if layouts := re.findall(r'layout = "(\w+)"', message):
        offers.append([{"layout": layout} for layout in layouts])
    if "give component" in message:
        offers.append([{"component": int(x)} for x in re.findall(r"(?:as|,|or) (\d+)", message)])
    choices = itertools.product(*offers) if offers else ()
    return [{name: x for offer in choice for name, x in offer.items()} for choice in choices]


def records_by_advice(read, content, options):
    try:
        return [read(content, **options)]
    except InputError as error:
        further = [options | more for more in advised(str(error)) if options | more != options]
    return [record for more in further for record in records_by_advice(read, content, more)]


def test_following_any_advice_gives_a_true_component(read):
    random = np.random.default_rng(0)
    for _ in range(100):
        content, waves = random_file(random)
        records = records_by_advice(read, content, {})
        assert records, content[:400]
        for record in records:
            values = list(np.round(record.acceleration / GAL, 2))
            assert record.dt == DT, content[:400]
            assert values in [list(each) for each in waves], content[:400]


@pytest.mark.parametrize("form", ["ESM", "CSMIP", "SMC", "design wave", "pairs", "bare numbers"])
def test_any_damage_is_read_or_refused(read, form):
    (content, options), random = FORMS[form], np.random.default_rng(0)
    for _ in range(100):
        start = random.integers(len(content))
        patch = random.choice(["", "\n", *',;."-E0 \t#('])
        damaged = content[:start] + patch + content[start + random.choice([0, 1, 5, 9999]) :]
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            read(damaged, **options)
