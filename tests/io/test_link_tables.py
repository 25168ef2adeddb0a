"""The unit of a link's delay, however the header spells it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.io.models.link_tables import read_links

DT = 0.01
# Each unit, and 50 ms in it.
UNITS = {
    **dict.fromkeys(("s", "S", "sec", "Seconds"), "0.05"),
    **dict.fromkeys(("ms", "msec", "milliseconds", "millis"), "50"),
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "usec", "microseconds"), "50000"),
    "ns": "5e7",
    **dict.fromkeys(("samples", "steps"), "5"),
}
FORMS = [
    "{}_{}",
    "{} {}",
    "{}/{}",
    "{} / {}",
    "{}-{}",
    "{}.{}",
    "{} ({})",
    "{}[{}]",
    "{} in {}",
    "{}_in_{}",
    "{}\n,,{}",
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("links") / "links.csv"

    def read(header, *cells):
        rows = "".join(f"{row + 1},{row + 2},{cell}\n" for row, cell in enumerate(cells))
        path.write_text(f"from,to,{header}\n{rows}", encoding="utf-8")
        return [delay for *_, delay in read_links(path, [1, 2, 3], DT)]

    return read


@pytest.mark.parametrize("header", ["delay_s", "Delay s", "delay/s"])
def test_a_delay_in_seconds_is_not_read_as_samples(read, header):
    assert read(header, 2) == [200]


@pytest.mark.parametrize("form", FORMS)
def test_every_spelling_of_a_unit_gives_the_same_delay(read, caplog, form):
    for name in ("delay", "Delays", "LATENCY"):
        for unit, value in UNITS.items():
            assert read(form.format(name, unit), value) == [5], (name, unit)
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("delays", 5),
        ("DELAYS", 5),
        ("steps", 5),
        ("delaysamples", 5),
        ("delayS", 0.05),
        ("delaysec", 0.05),
        ("delayms", 50),
        ("DelayInMs", 50),
        ("latency_ms (ms)", 50),
        ("ms_delay", 50),
        ("[ms] latency", 50),
    ],
)
def test_a_unit_need_not_be_set_off_or_come_last(read, header, value):
    assert read(header, value) == [5]


def test_rows_may_choose_between_samples_and_a_time(read):
    assert read("delay,delay_ms", "3,", ",50") == [3, 5]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("delay_cycles", "in cycles, which cannot be converted. Give it in samples or ms or s"),
        ("delay_min", "cannot be converted"),
        ("delay in frames", "cannot be converted"),
        ("latency_ms (s)", "cannot be converted"),
        ("latency_ms\n,,s", "two units"),
        ("step_s", "seems to hold the delays"),
        ("delay_frames", "seems to hold the delays"),
        ("one-way latency (ms)", "seems to hold the delays"),
        ("ms", "seems to hold the delays"),
        ("latency [-]", "no unit"),
    ],
)
def test_a_unit_that_is_not_understood_is_refused(read, header, message):
    with pytest.raises(sr.InputError, match=message):
        read(header, 5)


@given(st.sampled_from(FORMS), st.text("abcdefghijklmnopqrstuvwxyz", min_size=1, max_size=3))
def test_no_suffix_is_dropped(read, form, suffix):
    try:
        (delay,) = read(form.format("delay", suffix), 7000)
    except sr.InputError:
        return
    assert delay in (700_000, 700, 1) and suffix.endswith(("s", "sec", "sek"))


def test_other_columns_and_a_title_that_names_a_unit_get_a_warning(read, caplog):
    assert read("length_km,medium", "3,fibre") == [1] and "ignoring the column length_km" in caplog.text
    assert read("delay\n# all in ms", 5) == [5] and "Only the header sets units" in caplog.text


def test_a_cell_may_carry_its_own_unit(read):
    assert read("delay_s", "0.05 s", "50ms") == [5, 5]
    with pytest.raises(sr.InputError, match="delay is '50 ms'"):
        read("delay", "50 ms")
    with pytest.raises(sr.InputError, match="line 3: delay_s is empty"):
        read("delay_s", 1, "")


def test_a_node_may_be_written_with_an_exponent(tmp_path):
    (tmp_path / "links.csv").write_text("from,to\n1E+00,1.2E+01\n1E2,1\n")
    assert read_links(tmp_path / "links.csv", [1, 12, "1E2", 100], DT) == [(1, 12, 1), ("1E2", 1, 1)]
