import pytest

import compartmentc
from compartmentc.formats.files import atomic_writer


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_spec_in_any_usual_encoding(tmp_path, encoding, line_end):
    text = "model “Épidémie”\ncompartment S = 3\nparameter µ = 2\nS -> : µ × S²\n".replace("\n", line_end)
    (tmp_path / "m.epi").write_bytes(text.encode(encoding))
    model = compartmentc.load(tmp_path / "m.epi")
    assert (model.title, model.simulate({"µ": 1}, until=1)["S_out"][0]) == ("Épidémie", 9)


def test_a_write_that_fails_half_way_loses_nothing(tmp_path):
    (tmp_path / "kept").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_writer(tmp_path / "kept") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
