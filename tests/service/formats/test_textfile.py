import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile

TEXT = "Époque;Durée (µs)\n1;30,5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n", "\n;;\n \n"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    saved = TEXT.replace("\n", line_end)
    data = saved.encode(encoding)
    (tmp_path / "table").write_bytes(data)
    assert [line.text for line in textfile.read_lines(tmp_path / "table")] == TEXT.splitlines()
    assert textfile.decode(data) == saved
    decoder = textfile.LineDecoder(data)
    lines = "".join(decoder.feed(bytes([byte])) for byte in data) + decoder.feed(b"", final=True)
    assert lines == saved.replace("\r\n", "\n").replace("\r", "\n") == "".join(textfile.read_blocks(tmp_path / "table"))


@pytest.mark.parametrize(
    ("text", "last_row"),
    [
        ("a,b\n1.5,2\n3.5,4", [3.5, 4]),
        ("Night one, bed 2\na;b\n1,5;2\n3,5;4", [3.5, 4]),
        ("a;b\n34,668;12,695", [34.668, 12.695]),
        ("a;b\n34.668;12.695", [34.668, 12.695]),
        ('a,b\n"1,5",2\n"1.234,5",4', [1234.5, 4]),
        ("a\tb\n0.5\t2\n1,234\t\u22124", [1234, -4]),
        ("a;b\n0,5;2\n1\u00a0234,5;4", [1234.5, 4]),
        ("1,5 2,5\n3,5  4,5", [3.5, 4.5]),
        ("C4\n1,5\n2,5\n3,5\n4,5", [4.5]),
        ("C3,C4\n1,5\n2,5\n4,5", [4, 5]),
        ("a;b\n960;1\n990;1\n1.020;2", [1020, 2]),
        ("a\tb\n960\t1\n990\t1\n1,020\t2", [1020, 2]),
        ("sep=|\na|b\n1|2", [1, 2]),
    ],
)
def test_delimiter_and_decimal_mark_are_found(text, last_row):
    lines = text.splitlines()
    dialect = textfile.sniff(lines)
    assert [dialect.number(cell) for cell in dialect.split(lines[-1])] == last_row


def test_a_number_that_may_be_either_of_two_is_refused():
    assert not textfile.sniff(["a\tb", "30\t30", "1,020\t30"]).is_number("1,020")


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 2), min_size=2, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (", ", ".")]),
)
def test_any_table_of_numbers_is_read_back(rows, marks):
    delimiter, decimal = marks
    lines = [delimiter.join(f"{value:.2f}".replace(".", decimal) for value in row) for row in rows]
    dialect = textfile.sniff([f"C3{delimiter}C4", *lines])
    assert [[dialect.number(cell) for cell in dialect.split(line)] for line in lines] == [
        [round(value, 2) for value in row] for row in rows
    ]


def test_an_endless_line_and_a_folder_are_refused(tmp_path):
    (tmp_path / "long").write_text("1," * textfile.MAX_LINE_CHARS)
    with pytest.raises(InputError, match=r"Line 1 of .* has more than 100,000 characters"):
        list(textfile.read_lines(tmp_path / "long"))
    with pytest.raises(InputError, match="is a folder"):
        list(textfile.read_lines(tmp_path))
