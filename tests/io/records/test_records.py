"""Reading records: the published files, and small ones of each format with each fault."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from cftjax.errors import InputError
from cftjax.io.records import acceleration_factor, read_record

G = 9806.65
VALUES = np.array([0.0, 0.125, -0.25, 0.0625, -0.5, 0.375, 0.03125])
PEER = """\
PEER NGA STRONG MOTION DATABASE RECORD
Nowhere, 1/2/2003, Test Station, 90
ACCELERATION TIME SERIES IN UNITS OF G
NPTS=      7, DT=   .0200 SEC,
   .0000000E+00   .1250000E+00  -.2500000E+00
   .6250000E-01  -.5000000E+00   .3750000E+00
   .3125000E-01
"""
KNET = """\
Origin Time       2003/01/02 03:04:00
Lat.              35.0
Long.             135.0
Depth. (km)       10
Mag.              5.0
Station Code      TST001
Station Lat.      35.1000
Station Long.     135.1000
Station Height(m) 10
Record Time       2003/01/02 03:04:20
Sampling Freq(Hz) 10Hz
Duration Time(s)  1
Dir.              E-W
Scale Factor      2000(gal)/8000
Max. Acc. (gal)   10.000
Last Correction   2003/01/02 03:04:21
Memo.
    -100      -96     -104      -60     -120     -120     -100     -100
     -92     -108
"""
JMA = """\
SITE CODE= 000試験市,35.0,135.0,  9,7.3
 LAT.=   35.0000
 LON.=  135.0000
 SAMPLING RATE= 50Hz
 UNIT  = gal(cm/s/s)
INITIAL TIME = 2003 01 02 03 04 05
 NS,EW,UD
0.5,1.0,-1.5
-2.5,3.0,0.25
1.5,-4.0,0.75
"""


def table(heading, row, step=0.02):
    rows = (row.format(k=k, t=k * step, a=a, b=-2 * a) for k, a in enumerate(VALUES))
    return heading + "\n" + "\n".join(rows) + "\n"


PLAIN = table("time,acc (g)", "{t:g},{a}")
THREE = table("t (s),N-S (g),E-W (g),vel (cm/s)", "{t:g},{a},{b},9")


@pytest.fixture
def read(tmp_path):
    def read(content, name="quake.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_record(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    ("file", "points", "dt", "pga"),
    [
        ("RSN6_IMPVALL.I_I-ELC180-hor1.AT2", 5372, 0.01, 0.281),
        ("RSN1106_KOBE_KJM000.AT2", 7500, 0.02, 0.834),
        ("NIS090.AT2", 4096, 0.01, 0.503),
        ("elcentro_chopra.csv", 1560, 0.02, 0.319),
    ],
)
def test_processed_records(public_data, file, points, dt, pga):
    record = read_record(public_data(f"ground-motions/{file}"))
    assert (len(record.acceleration), record.dt, round(record.pga / G, 3)) == (points, dt, pga)
    assert record.name == file[:-4]
    plain = np.abs(cumulative_trapezoid(record.acceleration, dx=dt)).max()
    assert record.pgv == pytest.approx(plain, rel=1e-3)


def test_a_published_knet_record(public_data):
    record = read_record(public_data("ground-motions/AOM0051801241951.NS"))
    assert (len(record.acceleration), record.dt, round(record.pga / 10, 1)) == (9500, 0.01, 28.8)
    assert record.name == "AOM0051801241951.NS"
    assert record.pgv == pytest.approx(16.3, rel=0.02)  # as a Butterworth filter at 0.05 Hz gives


def test_a_published_jma_record_loses_its_drift(public_data):
    record = read_record(public_data("ground-motions/AA06EA01.csv"), component="EW")
    assert (len(record.acceleration), record.dt, record.name) == (30000, 0.01, "AA06EA01-EW")
    assert np.trapezoid(record.acceleration, dx=record.dt) < -150
    assert abs(record.velocity[-1]) < 1
    assert record.pgv == pytest.approx(260, rel=0.02)  # as a Butterworth filter at 0.05 Hz gives


def test_chopras_el_centro_spectrum(public_data):
    record = read_record(public_data("ground-motions/elcentro_chopra.csv"))
    inches = record.spectrum([0.5, 1, 2], damping=0.02).Sd / 25.4
    assert inches == pytest.approx([2.67, 5.97, 7.47], rel=0.007)


@pytest.mark.parametrize(
    "content",
    [
        PEER,
        PEER.rstrip(),
        PEER.replace("\n", "\r\n") + "\x1a",
        PEER.replace("\n", "\r"),
        PEER.encode("utf-16"),
        PEER.encode("utf-8-sig"),
        PEER.replace("Nowhere", "Düzce").encode("cp1252"),
        PEER.replace("NPTS=      7, DT=   .0200 SEC,", "7    0.0200    NPTS, DT"),
        PEER.replace("NPTS=      7, DT=   .0200 SEC,", "npts = 7 , dt = 2e-2sec"),
        PEER.replace("OF G", "OF G. FILTER POINTS: HP=0.1 Hz LP=40.0 Hz"),
        PEER.replace("   .", ".").replace("  -", "-"),
        PEER.replace("   .", "0.").replace("  -", "-").replace("E+", "D+"),
        PEER.replace(".0000000E+00", ".1000000-100"),
        PEER.replace(".3125000E-01", ".3125000E-01   .0000000E+00"),
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace(",", "  ").replace(".", ","),
        PLAIN.replace("-", "\u2212"),
        PLAIN.replace("\n", ",,\r\n") + ",,,\r\n",
        "1940 El Centro, north\n\n" + PLAIN,
        table("# Time (s) Ground acceleration (g)", " {t:.3f} {a:e}"),
        table("time acc\n(s) (g)\n---- ---", "{t:g}\t\t{a}"),
        table("time,acc (g)\ns,-", "{t:g},{a}"),
        table("time,acc\ns,g", "{t:g},{a}"),
        table('"time","acc, g"', '"{t:g}","{a}"'),
        table(",time,acc_g", "{k},{t:g},{a}"),
        table("acc [G];time [ms]", "{a};{t:g}", step=20),
        table("time,acc (g),note", "{t:g},{a},checked"),
        table("time,acc (g),note", "{t:g},{a},").replace("0,0.0,", "0,0.0,start"),
        table("time,acc (g),disp (mm)", "{t:g},{a},{b}"),
        table("時間(s),加速度(g)", "{t:g},{a}").encode("cp932"),
    ],
    ids=lambda _: "",
)
def test_one_record_in_many_forms(read, content):
    record = read(content)
    assert record.acceleration == pytest.approx(VALUES * G)
    assert (record.dt, record.name) == (0.02, "quake")


@pytest.mark.parametrize(
    "content",
    [
        table("", "{a}"),
        table("", "{a}").replace(".", ","),
        table("acc (g)", "{a}").replace("\n", "\r\r\n"),
        table("", "{t:g} {a}"),
        table("No,acc", "{k},{a}"),
        PEER,
    ],
    ids=lambda _: "",
)
def test_a_given_unit_and_step(read, content):
    record = read(content, unit="g", dt=0.02)
    assert (record.acceleration, record.dt) == (pytest.approx(VALUES * G), 0.02)


@pytest.mark.parametrize(("direction", "component"), [("E-W", None), ("E-W", "ew"), ("5", "EW2")])
def test_knet_and_kiknet(read, direction, component):
    record = read(KNET.replace("E-W", direction), "a.EW", component=component)
    assert record.acceleration == pytest.approx([0, 10, -10, 100, -50, -50, 0, 0, 20, -20])
    assert (record.dt, record.name) == (0.1, "a.EW")


@pytest.mark.parametrize("encoding", ["cp932", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("component", "name", "first"), [(None, "NS", 5), ("ew", "EW", 10), (3, "UD", -15)]
)
def test_jma(read, encoding, component, name, first):
    record = read(JMA.replace("\n", ",,\r\n").encode(encoding), component=component)
    assert (record.name, record.dt, record.acceleration[0]) == (f"quake-{name}", 0.02, first)


@pytest.mark.parametrize("component", ["EW", "e-w", "E-W (g)", 2, "2"])
def test_picking_a_column(read, component):
    record = read(THREE, component=component)
    assert (record.acceleration, record.name) == (pytest.approx(-2 * G * VALUES), "quake-E-W")


def test_components_with_no_times(read):
    record = read(table("L,T", "{b},{a}"), unit="g", dt=0.02, component="T")
    assert (record.acceleration, record.name) == (pytest.approx(G * VALUES), "quake-T")


@pytest.mark.filterwarnings("ignore:.*its peak:cftjax.InputWarning")
@pytest.mark.parametrize("seed", range(8))
def test_any_record_survives_being_written(read, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=random.integers(2, 400)) * 10.0 ** random.integers(-4, 4)
    dt, delimiter = random.choice([0.005, 0.01, 1 / 128]), random.choice([*",;\t "])
    rows = [f"{k * dt:.7f}{delimiter}{value:.17g}" for k, value in enumerate(values, seed)]
    record = read("\n".join(rows), unit="m/s2")
    assert (record.dt, list(record.acceleration)) == (dt, list(values * 1000))


def test_times_that_were_rounded(read):
    rows = [f"{k / 128:.3f},{k % 3}" for k in range(1000)]
    assert read("\n".join(rows), unit="gal").dt == pytest.approx(1 / 128, rel=1e-4)


FAULTS = [
    (PEER.replace("ACCELERATION", "VELOCITY"), {}, "line 3: this is a velocity record"),
    (PEER.replace("ACCELERATION", "DISPLACEMENT"), {}, "line 3: this is a displacement"),
    (PEER.replace("OF G", "OF CM/S"), {}, "line 3: 'CM/S' is not a unit of acceleration"),
    (PEER.replace("  7,", "  9,"), {}, "holds 7 points, but should hold 9 by NPTS on line 4"),
    (PEER.replace("  7,", "  6,"), {}, "holds 7 points, but should hold 6"),
    (PEER.replace("  7,", "7.5,"), {}, "line 4: NPTS must be a whole number"),
    (PEER.replace(".0200", ".0000"), {}, "line 4: DT must be a number above 0"),
    (PEER.replace("NPTS", "N"), {}, "should give NPTS and DT"),
    (PEER.replace(".6250000E-01", "*" * 12), {}, r"line 6: '\*+' is not a finite number"),
    (PEER[:-5], {}, "line 7 ends within a number"),
    (PEER, {"unit": "gal"}, "is in 'G', but unit is given as 'gal'"),
    (PEER, {"dt": 0.01}, "has steps of 0.02 s, but dt is given as 0.01"),
    (PEER, {"component": "EW"}, "holds one component"),
    (KNET.replace("(s)  1", "(s)  2"), {}, "holds 10 points, but should hold 20"),
    (KNET.replace("/8000", "/800"), {}, "the peak is 100.000 gal, but Max. Acc."),
    (KNET.replace("/8000", "/0"), {}, "line 14: Scale Factor must be a number above 0"),
    (KNET.replace("(gal)/", ":"), {}, "line 14: Scale Factor should be like"),
    (KNET.replace("Memo.\n", ""), {}, "has no line 'Memo.'"),
    (KNET, {"component": "NS"}, "line 13: holds the component EW, not NS"),
    (JMA, {"component": "Z"}, r"no component 'Z'; give component as 1 \('NS'\)"),
    (JMA.replace("50Hz", "Hz"), {}, "line 4: SAMPLING RATE must be"),
    (JMA.replace("gal(", "kine("), {}, "line 5: 'kine' is not a unit of acceleration"),
    (JMA.replace(" NS,EW,UD\n", ""), {}, "should follow the headings"),
    (JMA.replace(",0.75", ""), {}, "line 10 has 2 values, but line 8 has 3"),
    (table("", "{a}"), {}, "does not state its unit.*\n.*does not state its time step"),
    (table("time,a_g", "{t:g},{a}"), {}, "does not state its unit"),
    (table("acc (g)", "{a}").replace("-0.25", ""), {"dt": 1}, "line 4 is empty"),
    (table("acc (g)", "{a}").replace("0.0\n", "NaN\n"), {"dt": 1}, "line 2: 'NaN' is not"),
    (table("7\n0.02", "{a}"), {}, "line 1: 7 looks like the number of points"),
    (table("", "{a},{b}"), {}, "the first should be the time"),
    (table("time,acc (g)", "{t:g},{a}", step=20), {}, "can hardly be seconds"),
    (PLAIN.replace("0.04,-0.25\n", ""), {}, "line 4: the time goes from 0.02 to 0.06"),
    (PLAIN.replace("0.06,", "0.04,"), {}, "line 5: the time goes from 0.04 to 0.04"),
    (PLAIN.replace("0,0.0\n", "0,#N/A\n"), {}, "line 2: '#N/A' is not"),
    (PLAIN.replace("0,0.0\n", "0,0.0,start\n"), {}, "line 3 has 2 values, but line 2 has 3"),
    (PLAIN.replace("-0.25", ""), {}, "line 4: a value is missing"),
    (PLAIN.replace("-0.25", "1e999"), {}, "line 4: '1e999' is not a finite number"),
    (PLAIN.replace("acc (g)", "v (cm/s)"), {"unit": "gal"}, "has no acceleration"),
    (PLAIN.replace("(g)", "(kN/m)"), {"unit": "g"}, "'kN/m' is not a unit of acceleration"),
    (PLAIN.replace("(g)", "x10^-3 (g)"), {}, "holds a multiplier"),
    (PLAIN, {"unit": "m/s2"}, "is in 'g'"),
    (PLAIN, {"dt": -1}, "dt must be above 0"),
    (PLAIN, {"component": 1.5}, "component must be"),
    (PLAIN, {"encoding": "klingon"}, "not the name of an encoding"),
    (THREE, {}, "holds 2 accelerations; give component"),
    (THREE, {"component": 0}, "has no component 0"),
    ("0\t12\n0.01\t1,114\n", {"unit": "gal"}, "line 2: the comma in '1,114' may mark thousands"),
    ("time,acc (g)\n0,0.1\n", {}, "line 2 is the only row"),
    ("Dear reader,\nhello.\n", {}, "has no line of plain numbers"),
    (" \n", {}, "is empty"),
    (b"\x1f\x8b\x08\x00", {}, "is an archive"),
]


@pytest.mark.parametrize(("content", "options", "message"), FAULTS, ids=[x[2] for x in FAULTS])
def test_faults_are_named(read, content, options, message):
    with pytest.raises(InputError, match=f"quake.txt: .*{message}"):
        read(content, **options)


def test_no_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.AT2: cannot be read"):
        read_record(tmp_path / "absent.AT2")
    with pytest.raises(InputError, match="expected a file's path"):
        read_record(None)


@pytest.mark.filterwarnings("ignore:.*its peak:cftjax.InputWarning")
@pytest.mark.parametrize("content", [PEER, KNET, JMA, PLAIN], ids=["peer", "knet", "jma", "plain"])
def test_any_damage_is_read_or_refused(read, content):
    random, faults = np.random.default_rng(0), []
    for _ in range(150):
        start = random.integers(len(content))
        patch = random.choice(["", "\n", *',;."-E0 \t#('])
        try:
            read(content[:start] + patch + content[start + random.choice([0, 1, 5, 999]) :])
        except InputError as error:
            faults.append(str(error))
    assert all("quake.txt: " in fault for fault in faults)


@pytest.mark.parametrize(
    ("units", "factor"),
    [
        (["g", "G", "(g)"], G),
        (["%g", "% g", "10^-2 g", "×10⁻² g"], G / 100),
        (["gal", "Gal", "cm/s/s", "CM/SEC/SEC", "cm/sec2", "cm/s²"], 10),
        (["m/s2", "m/s^2", "m/s**2", "m s-2", "ms^-2", "㎨"], 1000),
        (["in/s2"], 25.4),
        (["mm/s2"], 1),
    ],
)
def test_units(units, factor):
    assert [*map(acceleration_factor, units)] == pytest.approx([factor] * len(units))


@pytest.mark.parametrize("unit", ["kg", "cm/s", "", "gallon", 9.81])
def test_other_units_are_refused(unit):
    with pytest.raises(InputError, match="unit"):
        acceleration_factor(unit)


def test_reading_needs_neither_jax_nor_pandas():
    code = "import sys, cftjax.io.records; assert not {'jax', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
