import numpy as np
import pytest

from jlim.errors import InputError
from jlim_host.analysis.prediction.horizon import Horizon, read_horizon


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0,2.5\n90,20\n270,10\n",
        "azimuth,elevation\r\n0, 2.5\r\n\r\n90, 20\r\n270, 10\r\n,\r\n",
        "sep=;\nSurvey;2024\nAzimut (°);Élévation (°)\n0;2,5\n90;20\n270;10",
        "el_deg\taz_deg\tnote\n2,5\t360\ttrees, tall\n20\t90\n10\t-90\n",
        '"Point","Az","El"\n1,"0","2,5"\n2,"90","20"\n3,"270","10"\n',
        "# from the mast\n0°  2.5°\n90  20  # hangar, 12 m\n270 10\n",
        "# elevation azimuth\n2.5 0\n20 90\n10 270\n",
        "az,el\n(deg),(deg)\n0,2.5\n90,20\n270,10\n",
        ",0,2.5\n,270,10\n,90,20\n",
    ],
)
def test_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "h.csv").write_bytes(text.encode(encoding))
    assert read_horizon(tmp_path / "h.csv").elevation_deg(np.array([0, 90, 180, 315])) == pytest.approx(
        [2.5, 20, 15, 6.25]
    )


@pytest.mark.parametrize("order", [1, -1])
def test_two_points_at_one_azimuth_make_an_edge(order):
    wall = Horizon([(0, 30), (40, 30), (40, 0), (360, 0)][::order])
    assert wall.elevation_deg(np.array([0.1, 39.9, 40.1, 359.9])) == pytest.approx([30, 30, 0, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of numbers"),
        ("az,el\n", "no row of numbers"),
        ("1O,5\n90,5\n", "line 1: the azimuth '1O' is not a number"),
        ("az,el\n0,5\n90,\n", "line 3: the elevation is missing"),
        ("5,0\n5,180\n", "line 2: .*swapped"),
        ("0,5\n400,5\n", "line 2: azimuth 400"),
        ("az,el\n10,5,12,5\n", "line 2: .*decimal commas"),
        ("0,0.1\n1.57,0.2\n3.14,0.1\n", "radians"),
        ("PK\3\4\0\0", "Save the horizon as CSV"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_horizon(tmp_path / "h.csv")
