"""Small files that would take gigabytes or minutes are refused, and honest ones like them read."""

import io
import tracemalloc
import zipfile

import pytest

from metrompc.formats.scenario.loading import load_scenario
from metrompc.formats.zips import ZIP_ERRORS, read_entry
from tests.formats.metro import TABLES, load, refusal
from tests.formats.packing import scenario_for, zip_of

METHODS = [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
LINE = '[line]\nstations = ["P", "Q"]\ndistances_m = [900]\nheadways_s = { "06:00" = 600 }\n'


@pytest.mark.parametrize("method", METHODS)
def test_a_feed_reads_the_same_by_every_method(tmp_path, method):
    feed = zip_of({f"{name}.txt": text for name, text in TABLES.items()}, method)
    assert load_scenario(scenario_for(tmp_path, feed)).network.trips == load(tmp_path).network.trips


@pytest.mark.parametrize("method", METHODS)
def test_an_entry_that_understates_its_size_is_not_unpacked(method):
    archive = zipfile.ZipFile(io.BytesIO(zip_of({"a": bytes(20_000_000)}, method, 1000)))
    tracemalloc.start()
    try:
        with pytest.raises(ZIP_ERRORS):
            read_entry(archive, archive.getinfo("a"))
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("member", ["stop_times.txt", "inner.zip"])
def test_a_small_archive_may_not_unpack_to_nearly_the_limit(tmp_path, member):
    feed = zip_of({member: "x"}, zipfile.ZIP_BZIP2, 190_000_000)
    assert "would unpack to 190 MB" in refusal(scenario_for(tmp_path, feed))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a." * 400 + "a = 1", "dotted parts"),
        ("[" + "a . " * 400 + "a]", "dotted parts"),
        ("x = {" + "\"a,=\".'#'." * 200 + "a = 1}", "dotted parts"),
        ("format = 0x" + "f" * 9000, "1,000 characters"),
    ],
    ids=["key", "section", "quoted parts", "number"],
)
def test_an_oversize_key_or_number_is_refused_with_its_line(tmp_path, line, words):
    (tmp_path / "s.toml").write_text(f'name = """two\nlines\\""""" # it\'s\n{line}\n')
    message = refusal(tmp_path / "s.toml")
    assert "line 3" in message and words in message


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_comments_and_numbers_are_no_key(tmp_path, quote):
    dots, numbers = "a." * 20, ", ".join(["900.5"] * 20)
    line = LINE.replace("900", numbers).replace('["P", "Q"]', str(list("ABCDEFGHIJKLMNOPQRSTU")))
    (tmp_path / "s.toml").write_text(f"name = {quote}{dots}{quote} # {dots}\n{line}")
    assert load_scenario(tmp_path / "s.toml").name == dots
