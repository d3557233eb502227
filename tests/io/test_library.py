import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hsipipe as hp
from hsipipe.core.names import unique_names
from tests.commands import hsipipe
from tests.envi_files import write_envi
from tests.scenes import make_scene

VALUES = np.array([[0.04, 0.09, 0.05, 0.5], [0.21, 0.25, 0.33, 0.34]])
COLUMNS = "wavelength,grass,soil\n450,0.04,0.21\n550,0.09,0.25\n650,0.05,0.33\n750,0.5,0.34\n"
ROWS = "name,450,550,650,750\ngrass,0.04,0.09,0.05,0.5\nsoil,0.21,0.25,0.33,0.34\n"


def opened(folder, text, encoding="utf-8", **options):
    (folder / "library.csv").write_text(text, encoding=encoding)
    return hp.open_library(folder / "library.csv", **options)


def write_sli(folder, values=VALUES, **keys):
    keys = {"spectra_names": ["grass", "soil"], "wavelength": [0.45, 0.55, 0.65, 0.75], **keys}
    return write_envi(folder / "library.sli", values[None], file_type="ENVI Spectral Library", **keys)


def assert_is_the_library(library):
    np.testing.assert_allclose(library, VALUES)
    assert list(library.endmember) == ["grass", "soil"]
    assert list(library.wavelength) == [450, 550, 650, 750]


@pytest.mark.parametrize("text", [COLUMNS, ROWS], ids=["columns", "rows"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: "# " + text.replace(",", "   "),
        lambda text: "Field spectra, June\n\n" + text + "\n# end\n",
        lambda text: "sep=;\nField spectra;;\n" + text.replace(",", ";"),
        lambda text: text.replace("\n", ",\r\n"),
        lambda text: text.replace("50", "50 nm"),
        lambda text: text[text.index(",") :],
        lambda text: (
            text.replace("450", ".45").replace("550", ".55").replace("650", ".65").replace("750", ".75")
        ),
        lambda text: "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(text.splitlines())),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding, change):
    assert_is_the_library(opened(tmp_path, change(text), encoding))


@given(st.integers(0, 999), st.integers(1, 5), st.integers(3, 30), st.booleans(), st.sampled_from([1, 1e4]))
def test_any_spectra_survive_a_table(tmp_path, seed, count, bands, in_rows, scale):
    values = np.sort(np.random.default_rng(seed).uniform(0.2, 0.9, (count, bands))) * scale
    centres = np.linspace(400, 2400, bands)
    cells = [["wavelength", *centres], *([f"s{k}", *row] for k, row in enumerate(values))]
    rows = cells if in_rows else zip(*cells, strict=True)
    library = opened(tmp_path, "\n".join(",".join(map(str, row)) for row in rows))
    np.testing.assert_array_equal(library, values)
    np.testing.assert_allclose(library.wavelength, centres)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no table"),
        (COLUMNS.replace("0.25", "O.25"), "line 3: 'O.25' is not a number"),
        (COLUMNS.replace(",0.25", ""), "line 3: it has 2 cells"),
        (COLUMNS.replace("450", "45O"), "line 2: '45O' is not a wavelength"),
        (ROWS.replace("450", "about 450"), "'about 450' is not a wavelength"),
        (ROWS.partition("\n")[2], "no row or column"),
        ("wavelength;a\n450;1,234\n550;987\n", "decimal mark or group thousands"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(hp.InputError, match=cause):
        opened(tmp_path, text)


def test_widths_gaps_and_grouped_thousands_are_read(tmp_path):
    library = opened(tmp_path, "band;Wavelength (µm);FWHM;a\n1;0,45;0,01;1.234\n2;0,55;0,02;n/a\n")
    np.testing.assert_array_equal(library, [[1234, np.nan]])
    np.testing.assert_allclose(library.fwhm, [10, 20])


@pytest.mark.parametrize("text", ["a,b\n.1,.4\n.3,.2\n.2,.6\n", "name,b1,b2,b3\na,.1,.3,.2\nb,.4,.2,.6\n"])
def test_a_table_may_lack_wavelengths(tmp_path, text):
    library = opened(tmp_path, text)
    assert library.values.tolist() == [[0.1, 0.3, 0.2], [0.4, 0.2, 0.6]]
    assert "wavelength" not in library.coords


def test_classes_name_spectra_that_have_no_names(tmp_path):
    library = opened(tmp_path, ROWS.replace("name", "Class").replace("grass", "soil"))
    assert list(library.endmember) == ["soil", "soil (2)"] and list(library["class"]) == ["soil", "soil"]


@given(st.lists(st.sampled_from(["a", "b", "a (2)", "a (3)", "a (2) (2)"])))
def test_names_become_unique(names):
    assert len(set(unique_names(names))) == len(names)


def test_an_envi_library_is_scaled_and_joined_to_its_classes_by_name(tmp_path):
    header = write_sli(tmp_path, (VALUES * 1e4).round().astype(">i2"), reflectance_scale_factor=10000)
    (tmp_path / "library.csv").write_text("spectra names,level_1,level_2\nsoil,bare,clay\ngrass,green,lawn\n")
    assert_is_the_library(hp.open_library(header))
    assert list(hp.open_library(header)["class"]) == ["green", "bare"]
    assert list(hp.open_library(tmp_path / "library.sli", classes="Level 2")["class"]) == ["lawn", "clay"]
    with pytest.raises(hp.InputError, match="no column 'kind'"):
        hp.open_library(header, classes="kind")


def test_deleted_channels_are_no_data(tmp_path):
    header = write_sli(tmp_path, np.where(VALUES == 0.5, -1.23e34, VALUES).astype("f4"))
    np.testing.assert_array_equal(hp.open_library(header).isnull(), VALUES == 0.5)


def test_an_image_is_not_a_library(project):
    with pytest.raises(hp.InputError, match="open_cube"):
        hp.open_library("scene.hdr")


@pytest.mark.parametrize("library", ["out.zarr", "out.zarr/find_endmembers"])
def test_a_stores_spectra_unmix_as_they_did_there(project, library):
    assert hsipipe("unmix", "scene.hdr", "-o", "out.zarr", "--endmembers", 4) == 0
    assert hsipipe("unmix", "scene.hdr", "-o", "again.zarr", "--endmembers", library) == 0
    first, again = (xr.open_zarr(each, group="unmix").abundance for each in ("out.zarr", "again.zarr"))
    xr.testing.assert_allclose(first, again, atol=1e-5)


def test_a_pipeline_names_class_means_from_a_library(project, capsys):
    labels = make_scene()[0].values[0] > np.median(make_scene()[0].values[0])
    write_envi(project / "truth.img", labels[None].astype("u1") + 1)
    means = hp.class_means(hp.open_cube("scene.hdr"), labels + 1).assign_coords(endmember=["dark", "bright"])
    means.swap_dims(band="wavelength").to_pandas().T.to_csv("known.csv")
    (project / "job.yml").write_text(
        "inputs: {scene: scene.hdr, known: known.csv, truth: truth.hdr}\n"
        "steps: [class_means, name_endmembers, unmix]\noutput: out.zarr\n"
    )
    assert hsipipe("run", "job.yml") == 0
    assert list(xr.open_zarr("out.zarr", group="unmix").endmember) == ["dark", "bright"]
    assert "".join(capsys.readouterr()).count("rad from") == 2


@pytest.mark.parametrize(
    ("path", "shape", "classes"),
    [
        ("libraries/s06av95a_envi.hdr", (1365, 224), 0),
        ("libraries/library_berlin.sli", (75, 177), 4),
        ("emit/basic_endmember_library.csv", (5, 224), 3),
        ("responses/nikon_d700.csv", (3, 31), 0),
    ],
)
def test_real_libraries_open(data, path, shape, classes):
    library = hp.open_library(data / path)
    assert library.shape == shape and library.min() > -0.01 and 350 < library.wavelength.min() < 500
    assert len(np.unique(library.coords.get("class", []))) == classes


@pytest.mark.parametrize(
    "text",
    [
        "Tall,kind,450,550,650,750\nYES,grass,0.04,0.09,0.05,0.5\n,soil,0.21,0.25,0.33,0.34\n",
        "name,450,550,650,750,tall\ngrass,0.04,0.09,0.05,0.5,1\nsoil,0.21,0.25,0.33,0.34,0\n",
        COLUMNS.replace("soil\n", "soil\nTALL,true,False\n"),
        "tall,kind,wavelength,reflectance\n"
        + "".join(
            f"{mark},{name},{450 + 100 * k},{value}\n"
            for mark, name, spectrum in zip(("yes", "no"), ("grass", "soil"), VALUES, strict=True)
            for k, value in enumerate(spectrum)
        ),
    ],
)
def test_marks_of_what_is_tall_are_neither_names_nor_bands_and_survive_an_export(tmp_path, text):
    library = opened(tmp_path, text)
    for name in ("table.csv", "envi.sli"):
        hp.export(library, tmp_path / name)
    for each in (library, hp.open_library(tmp_path / "table.csv"), hp.open_library(tmp_path / "envi.sli")):
        assert_is_the_library(each)
        assert each.tall.dtype == bool and list(each.tall) == [True, False] and "class" not in each.coords


def test_a_mark_of_what_is_tall_must_be_yes_or_no(tmp_path):
    with pytest.raises(hp.InputError, match="'soil' has '12' under 'tall'"):
        opened(tmp_path, COLUMNS.replace("soil\n", "soil\ntall,1,12\n"))


def test_added_spectra_bring_their_bands_and_take_their_names_as_classes(tmp_path):
    (tmp_path / "more.csv").write_text(
        "wavelength,water,water\n500,0.03,0.04\n600,0.02,0.03\n700,0.01,0.02\n"
    )
    text = "name,kind,tall,450,550,650,750\noak,tree,yes,0.1,0.2,0.3,0.4\n"
    library = opened(tmp_path, text, classes="kind", add=tmp_path / "more.csv")
    assert list(library.endmember) == ["oak", "water", "water (2)"]
    assert list(library["class"]) == ["tree", "water", "water"] and list(library.tall) == [True, False, False]
    np.testing.assert_allclose(library[:2], [[0.15, 0.25, 0.35], [0.03, 0.02, 0.01]], atol=1e-3)
    assert library.files == [str(tmp_path / name) for name in ("library.csv", "more.csv")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wavelength,a\n1500,0.3\n1600,0.2\n", "shares no wavelength"),
        ("band,a\n1,0.3\n2,0.2\n", "has 2 bands"),
    ],
)
def test_added_spectra_must_share_bands_with_the_library(tmp_path, text, words):
    (tmp_path / "more.csv").write_text(text)
    with pytest.raises(hp.InputError, match=words):
        opened(tmp_path, ROWS, add=[tmp_path / "more.csv"])


@pytest.mark.filterwarnings("ignore::hsipipe.DataWarning")
@pytest.mark.parametrize("scales", [(1, 1e4, 1), (1e4, 1, 1e4), (1e4, 100, 1e4), (1, 1, 1e4)])
def test_each_added_file_is_scaled_to_the_cube_by_itself(tmp_path, scales):
    cube, spectra, _ = make_scene(count=4)
    spectra = spectra * np.array([1, 1, 0.03, 0.03])[:, None]
    ground = np.random.default_rng(0).choice(4, cube.shape[1:], p=[0.4, 0.4, 0.1, 0.1])
    cube = cube.copy(data=scales[0] * spectra.values.T[:, ground])
    hp.export(scales[1] * spectra[:2], tmp_path / "bright.csv")
    hp.export(scales[2] * spectra[2:], tmp_path / "dark.csv")
    library = hp.open_library(tmp_path / "bright.csv", add=tmp_path / "dark.csv")
    np.testing.assert_allclose(hp.unmix(cube, library).spectra, scales[0] * spectra, rtol=1e-5)
