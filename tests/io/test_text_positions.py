import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_aitv_ptycho import ScanError
from napari_aitv_ptycho.io import AmbiguousFile, ScanOptions
from napari_aitv_ptycho.io.positions.conversion import in_pixels, stored_positions

EXPECTED = np.array([[-25, 15], [30, 45], [62.5, 10]])


def read_positions(path, dataset=None, unit=None, order=None, pixel_m=None, frame_side=512):
    options = ScanOptions(positions_unit=unit, positions_order=order)
    return in_pixels(stored_positions(path, None, dataset), options, pixel_m, frame_side)


@pytest.fixture
def parse(tmp_path):
    def parse(text, encoding="utf-8", **options):
        (tmp_path / "p.csv").write_bytes(text.encode(encoding))
        return read_positions(tmp_path / "p.csv", pixel_m=(1e-7, 1e-7), **options)[0]

    return parse


@pytest.mark.parametrize(
    "text",
    [
        "x (µm),y (µm)\n1.5,-2.5\n4.5,3\n1,6.25\n",
        "Scan 12 of 30\n\nY [um];X [um]\r\n-2,5;1,5\r\n3;4,5\r\n6,25;1\r\n;\r\n",
        "sep=;\nx_nm;y_um\n1.500,0;-2,5\n4.500,0;3\n1.000,0;6,25\n",
        'n,samx,samy,note\n,mm,mm,\n0,.0015,-.0025,\n1,.0045,.003,"a\nb"\n2,.001,.00625,1 2 3\n',
        "# positions in m\n# y,x\n-2.5e-6 1.5e-6\n3e-6 4.5e-6\n6.25D-06 1e-6\n",
        "X Position (um)   Y Position (um)\n1,5 \u22122,5\n4,5 3\n1 6,25\nEnd of scan\n",
        'row,posX [um],posY [um]\n0,"1,5","-2,5"\n0,"4,5",3\n1,1,"6,25"\nTotal,7,6.75\n',
        "row_px\tcol_px\n-25\t15\n30\t45\nrow_px\tcol_px\n62.5\t10\n",
        "1.5 um,-2.5 um\n4.5 um,3 um\n1 um,6.25 um\n",
        "Units: microns\n3\n1 1.5 -2.5 0\n2 4.5 3 0\n3 1 6.25 0\n",
        "x (µm),y (µm),note\n1.5,-2.5,\n4.5,3,\n1,6.25,\n",
    ],
)
def test_as_people_save_them(text, parse):
    assert parse(text) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(encoding, parse):
    assert parse("x/µm,y/µm\n1.5,-2.5\n4.5,3\n1,6.25", encoding) == pytest.approx(EXPECTED)


def test_untitled_columns_are_x_then_y_and_the_note_says_so(parse, tmp_path):
    text = "1.5 -2.5\n4.5 3\n1 6.25\n"
    assert parse(text, unit="um") == pytest.approx(EXPECTED)
    assert parse(text, unit="um", order="yx") == pytest.approx(EXPECTED[:, ::-1])
    assert (
        "guess. If it is wrong, set positions_order"
        in read_positions(tmp_path / "p.csv", unit="px")[1]
    )


@pytest.mark.parametrize("header", ["x set,y set,x read,y read\n", ""])
def test_several_columns_are_a_choice(header, parse):
    text = header + "1,-2,1.5,-2.5\n4,3,4.5,3\n1,6,1,6.25\n"
    with pytest.raises(AmbiguousFile) as caught:
        parse(text, unit="um")
    assert parse(text, unit="um", dataset=caught.value.candidates[-1]) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\nNaN,2\n3,4\n5,6\n", "Line 2 .* 'NaN'"),
        ("x,y\n#N/A,2\n3,4\n5,6\n", "Line 2 .* '#N/A'"),
        ("x,y\n1,2\n(3),4\n5,6\n", r"Line 3 .* '\(3\)'"),
        ("x,y\n1,2\n3,4\n5,", "Line 4 .* ''"),
        ("x;y\n950;1.234\n3;4\n", "Line 2 .* 1.234.*thousands"),
        ("x\ty\n950\t1,234\n3\t4\n", "Line 2 .* 1,234.*thousands"),
        ("x;y\n1.5;2\n3;4,5\n", "point on line 2 .* comma on line 3"),
        ("x\ty\n\t2\n3\t4\n5\t6\n", "Line 2 .* ''"),
        ("x,y,z\n1,5,(2)\n3,5,(4)\n", r"Line 2 .* '\(2\)'"),
        ("x,y\n", "no lines with two numbers"),
    ],
)
def test_doubt_is_an_error(text, message, parse):
    with pytest.raises(ScanError, match=message):
        parse(text, unit="px")


@given(
    st.lists(st.tuples(*[st.floats(-1e4, 1e4)] * 2), min_size=1, max_size=9),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["{:.4f}", "{:.6e}"]),
)
def test_round_trip(tmp_path_factory, points, marks, form):
    delimiter, decimal = marks
    rows = [("y", "x"), *([form.format(v).replace(".", decimal) for v in p] for p in points)]
    path = tmp_path_factory.mktemp("text") / "p.txt"
    path.write_text("\n".join(delimiter.join(row) for row in rows))
    np.testing.assert_allclose(read_positions(path, unit="px")[0], points, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "x_um,y_um,z_um\n1.5,5.001,-2.5\n4.5,5,3\n1,4.999,6.25\n",
        "x_um,y_mm,z_nm\n1.5,-0.0025,7\n4.5,0.003,9\n1,0.00625,8\n",
        "x_um,y_um,z_um\n9,1.5,-2.5\n9,4.5,3\n9,1,6.25\n",
        "x_um,y_um,z_um\n1.5,-2.5,0\n4.5,3,n/a\n1,6.25,0\n",
        "samz (um),samx (um)\n-2.5,1.5\n3,4.5\n6.25,1\n",
        "# positions in um, z then x\n-2.5 1.5\n3 4.5\n6.25 1\n",
        "frame,x_um,y_um\n10,1,6.25\n2,1.5,-2.5\n7,4.5,3\n",
        "file,x_um,y_um\nf_1.tif,1.5,-2.5\nf_10.tif,1,6.25\nf_2.tif,4.5,3\n",
        "line,point,x_um,y_um\n1,2,1,6.25\n2,0,1.5,-2.5\n3,1,4.5,3\n",
        "# positions in um\n2.0e+00 1 6.25\n0.0e+00 1.5 -2.5\n1.0e+00 4.5 3\n",
    ],
)
def test_other_motors_and_frames_out_of_order(text, parse):
    assert parse(text) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    "text",
    [
        "# positions in px\n0 2 4 6 8 10\n1 1 1 3 3 3\n",
        "y (px),1,1,1,3,3,3\nx (px),0,2,4,6,8,10\n",
        "frame;5;4;3;2;1;0\nx px;10,0;8;6;4;2;0\ny px;3;3;3;1;1;1\n",
    ],
)
@pytest.mark.parametrize("count", [None, 6])
def test_a_row_for_each_motor(text, count, tmp_path):
    (tmp_path / "p.txt").write_text(text)
    found = in_pixels(stored_positions(tmp_path / "p.txt", count, None), ScanOptions(), None, 16)
    assert found[0].T.tolist() == [[1, 1, 1, 3, 3, 3], [0, 2, 4, 6, 8, 10]]


def test_a_monitor_column_is_sorted_with_its_frames(tmp_path, read):
    np.save(tmp_path / "a.npy", np.ones((3, 8, 8)))
    (tmp_path / "positions.csv").write_text("frame,x_px,y_px,I0\n2,4,0,30\n0,0,0,10\n1,2,0,20\n")
    assert read(tmp_path / "a.npy").monitor.tolist() == [10, 20, 30]
