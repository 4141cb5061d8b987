import json

import numpy as np
import pyproj
import pytest
import shapely

from recapture import read_mask, read_survey
from recapture.data import Detectors, Mask, Session, Survey
from recapture.errors import InputError
from recapture.io.maps.habitat import read_habitat
from recapture.io.maps.surfaces import write_surface
from recapture.io.tabular.rfiles import RValue

UTM = "EPSG:32633"
CORNER = np.array([500_000.0, 5_000_000.0])
TO_DEGREES = pyproj.Transformer.from_crs(UTM, "EPSG:4326", always_xy=True)


def lattice(count, spacing, corner=CORNER):
    steps = (np.arange(count) + 0.5) * spacing
    return corner + np.array([(x, y) for y in steps for x in steps])


def survey_at(corner=CORNER, **keywords):
    detectors = Detectors("proximity", lattice(2, 100, corner + 100))
    return Survey((Session(detectors, 1, [0], [0], [0]),), **keywords)


def box(west, south, east, north, corner=CORNER):
    return shapely.box(*(corner + np.array([west, south])), *(corner + np.array([east, north])))


def in_degrees(shape):
    return shapely.transform(shape, TO_DEGREES.transform, interleaved=False)


def geojson(path, *shapes, properties=None, **members):
    features = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": values}
        for shape, values in zip(shapes, properties or [None] * len(shapes), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return path


def gis_file(path, shapes, crs, layer=None, **columns):
    raw = pytest.importorskip("pyogrio.raw")
    fields = [np.array(values) for values in columns.values()]
    wkb = shapely.to_wkb(shapes)
    raw.write(path, wkb, fields, list(columns), crs=crs, geometry_type="Polygon", layer=layer)
    return path


def raster(path, values, side=100, crs=UTM, nodata=None, corner=CORNER):
    rasterio = pytest.importorskip("rasterio")
    values = np.asarray(values, "float32")
    height, width = values.shape
    transform = rasterio.Affine(side, 0, corner[0], 0, -side, corner[1] + height * side)
    options = {"crs": crs, "transform": transform, "nodata": nodata, "dtype": "float32"}
    with rasterio.open(path, "w", "GTiff", width, height, 1, **options) as file:
        file.write(values, 1)
    return path


MASK = Mask(lattice(10, 100))


def test_polygons_clip_the_mask_and_give_covariates(tmp_path):
    wood = box(0, 0, 400, 1000).difference(box(0, 900, 100, 1000))
    values = [{"cover": "wood", "height": 20}, {"cover": "scrub", "height": None}]
    path = geojson(tmp_path / "land.geojson", wood, box(300, 0, 600, 500), properties=values)
    mask = read_habitat(path, survey=survey_at()).apply(MASK)
    assert (mask.covariates["cover"] == "wood").sum() == 39  # the first shape wins the overlap
    assert (mask.covariates["cover"] == "scrub").sum() == 10
    assert mask.area == 49
    assert np.isnan(mask.covariates["height"]).sum() == 10


@pytest.mark.parametrize(
    ("where", "cells"),
    [("cover=wood", 40), ("cover != wood", 20), ("cover=wood,scrub", 60), ("height<10", 20)],
)
def test_conditions_select_habitat(tmp_path, where, cells):
    values = [{"cover": "wood", "height": 20}, {"cover": "scrub", "height": 2}]
    shapes = box(0, 0, 400, 1000), box(400, 0, 600, 1000)
    path = geojson(tmp_path / "land.geojson", *shapes, properties=values)
    assert len(read_habitat(path, where=where).apply(MASK)) == cells


def test_holes_and_excluded_land_are_not_habitat(tmp_path):
    land = geojson(tmp_path / "a.geojson", box(0, 0, 1000, 1000) - box(500, 500, 800, 800))
    lake = geojson(tmp_path / "lake.geojson", box(0, 800, 200, 1000))
    assert len(read_habitat(land, exclude=lake).apply(MASK)) == 100 - 9 - 4
    assert len(read_habitat([], exclude=lake, survey=survey_at()).apply(MASK)) == 96


def test_an_outline_that_crosses_itself_is_repaired(tmp_path):
    bow_tie = shapely.Polygon(CORNER + np.array([(0, 0), (1000, 1000), (1000, 0), (0, 1000)]))
    habitat = read_habitat(geojson(tmp_path / "a.geojson", bow_tie))
    points = CORNER + np.array([(100, 500), (900, 500), (500, 100)])
    assert habitat.contains(points).tolist() == [True, True, False]


def test_degrees_are_carried_into_the_surveys_system(tmp_path):
    path = geojson(tmp_path / "a.geojson", in_degrees(box(0, 0, 400, 700)))
    assert len(read_habitat(path, survey=survey_at(crs=UTM)).apply(MASK)) == 28
    # Read without the survey, it has a system of its own until it meets one.
    alone = read_habitat(path)
    assert np.ptp(np.reshape(alone.bounds, (2, 2)), axis=0) == pytest.approx([400, 700], rel=0.01)
    assert len(alone.for_survey(survey_at(crs=UTM)).apply(MASK)) == 28


def test_a_map_without_a_system_is_in_the_surveys_units(tmp_path):
    path = geojson(tmp_path / "a.geojson", shapely.box(500, 5000, 500.4, 5000.7))
    assert len(read_habitat(path, survey=survey_at(units="km")).apply(MASK)) == 28


@pytest.mark.parametrize("corner", [CORNER, np.zeros(2)])
def test_degrees_against_an_unnamed_system_are_refused(tmp_path, corner):
    path = geojson(tmp_path / "a.geojson", in_degrees(box(0, 0, 400, 700)))
    with pytest.raises(InputError, match="--crs"):
        read_habitat(path, survey=survey_at(corner))


@pytest.mark.parametrize("suffix", [".shp", ".gpkg"])
def test_gis_files_are_reprojected(tmp_path, suffix):
    path = gis_file(tmp_path / f"a{suffix}", [in_degrees(box(0, 0, 400, 700))], "EPSG:4326", k=[3])
    mask = read_habitat(path, survey=survey_at(crs=UTM)).apply(MASK)
    assert mask.covariates["k"].tolist() == [3] * 28
    with pytest.raises(InputError, match="longitude and latitude"):
        read_habitat(path, survey=survey_at())


def test_a_shared_system_is_assumed_aloud_and_only_if_true_to_scale(tmp_path):
    path = gis_file(tmp_path / "a.gpkg", [box(0, 0, 400, 700)], UTM)
    assert "UTM zone 33N" in read_habitat(path, survey=survey_at()).warnings()[0]
    mercator = gis_file(tmp_path / "b.gpkg", [box(0, 0, 400, 700)], "EPSG:3857")
    with pytest.raises(InputError, match="distorts lengths there by 3"):
        read_habitat(mercator, survey=survey_at())


def test_a_map_in_another_zone_is_refused(tmp_path):
    path = gis_file(tmp_path / "a.gpkg", [box(0, 0, 400, 700)], "EPSG:32634")
    with pytest.raises(InputError, match="detectors span"):
        read_habitat(path, survey=survey_at(crs=UTM))


def test_one_of_several_layers_must_be_named(tmp_path):
    path = gis_file(tmp_path / "park.gpkg", [box(0, 0, 400, 700)], UTM, "wood")
    gis_file(path, [box(0, 0, 200, 200)], UTM, "marsh")
    with pytest.raises(InputError, match=r"park\.gpkg#wood"):
        read_habitat(path)
    assert len(read_habitat(f"{path}#marsh").apply(MASK)) == 4


def test_raster_values_are_taken_at_cell_centres(tmp_path, monkeypatch):
    monkeypatch.setattr("recapture.io.maps.rasters._BLOCK", 3)
    values = np.arange(100.0).reshape(10, 10)
    values[0, 0] = -9
    path = raster(tmp_path / "Tree cover.tif", values, nodata=-9)
    mask = read_habitat(path, survey=survey_at(crs=UTM)).apply(MASK)
    column, row = ((mask.xy - CORNER) // 100).T
    assert len(mask) == 99
    assert mask.covariates["Tree_cover"] == pytest.approx(10 * (9 - row) + column)


def test_a_raster_that_cuts_the_mask_short_is_reported(tmp_path):
    path = raster(tmp_path / "height.tif", np.arange(100).reshape(10, 10))
    park = geojson(tmp_path / "park.geojson", box(0, 0, 1000, 1000))
    wide = Mask(lattice(14, 100, CORNER - 200))
    alone, bounded = read_habitat(path), read_habitat([park, path])
    assert "edge of height.tif" in alone.warnings((alone.apply(wide),))[0]
    assert bounded.warnings((bounded.apply(wide),)) == ()


def test_zeros_in_a_raster_are_habitat_unless_ruled_out(tmp_path):
    path = raster(tmp_path / "wood.tif", np.tri(12), corner=CORNER - 100)
    assert "wood=1" in read_habitat(path).warnings((MASK,))[0]
    ruled = read_habitat(path, where="wood=1")
    assert len(ruled.apply(MASK)) == 55
    assert ruled.warnings((ruled.apply(MASK),)) == ()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.geojson", "{", "not readable as GeoJSON"),
        ("a.geojson", "[1]", "not readable as GeoJSON"),
        ("a.geojson", '{"type": "Polygon", "coordinates": [[[0, 0]]]}', "not readable"),
        ("a.geojson", '{"type": "Point", "coordinates": [0, 0]}', "no polygons"),
        ("a.gpkg", "<OGRVRTDataSource/>", r"not a \.gpkg"),
        ("a.tif", "<VRTDataset/>", "not readable as a raster"),
        ("a.png", "", "habitat is read from"),
    ],
)
def test_unusable_files_are_refused(tmp_path, name, content, message):
    if not name.endswith(("json", "png")):
        pytest.importorskip("pyogrio"), pytest.importorskip("rasterio")
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_habitat(tmp_path / name)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("cover", "Write it like"),
        ("covr=wood", "'cover'"),
        ("cover=sand", "No cell"),
        ("cover<2", "numeric"),
    ],
)
def test_mistaken_conditions_are_refused(tmp_path, where, message):
    path = geojson(tmp_path / "a.geojson", box(0, 0, 400, 700), properties=[{"cover": "wood"}])
    with pytest.raises(InputError, match=message):
        read_habitat(path, where=where).apply(MASK)


@pytest.mark.parametrize("keywords", [{}, {"units": "km"}, {"crs": UTM, "units": "degrees"}])
def test_a_geotiff_surface_reads_back_in_place(tmp_path, keywords):
    pytest.importorskip("rasterio")
    survey, mask = survey_at(**keywords), MASK.subset(np.arange(100) % 7 > 0)
    columns = {"D": np.arange(len(mask), dtype=float), "se": np.ones(len(mask))}
    write_surface(tmp_path / "d.tif", mask, columns, survey)
    again = read_habitat(tmp_path / "d.tif", survey=survey).apply(MASK)
    assert again.xy == pytest.approx(mask.xy, abs=1e-6)
    assert again.covariates["D"] == pytest.approx(columns["D"])


def test_a_csv_surface_is_in_the_users_coordinates(tmp_path):
    survey = survey_at(crs=UTM, units="degrees")
    write_surface(tmp_path / "d.csv", MASK, {"D": np.arange(100.0)}, survey)
    table = np.loadtxt(tmp_path / "d.csv", delimiter=",", skiprows=1)
    assert table[:, :2] == pytest.approx(np.column_stack(TO_DEGREES.transform(*MASK.xy.T)))
    assert table[:, 2].tolist() == list(range(100))
    with pytest.raises(InputError, match=r"\.csv or \.tif"):
        write_surface(tmp_path / "d.png", MASK, {"D": np.arange(100.0)}, survey)


def test_land_to_exclude_in_degrees_needs_the_system_of_the_detectors(tmp_path):
    lake = geojson(tmp_path / "lake.geojson", in_degrees(box(0, 0, 100, 100)))
    with pytest.raises(InputError, match="--crs"):
        read_habitat((), exclude=lake, survey=survey_at())


def test_a_map_that_changes_no_cell_is_named(tmp_path):
    def warnings(path=(), **keywords):
        habitat = read_habitat(path, survey=survey_at(), **keywords)
        return " ".join(habitat.warnings((habitat.apply(Mask(lattice(4, 100))),)))

    near = geojson(tmp_path / "near.geojson", box(0, 0, 100, 400))
    far = geojson(tmp_path / "far.geojson", box(900, 0, 1000, 400))
    wide = geojson(tmp_path / "wide.geojson", box(-900, -900, 900, 900), properties=[{"h": 1}])
    assert warnings(exclude=near) == ""
    assert warnings(exclude=[near, far]).startswith("far.geojson changes no cell")
    assert "wide.geojson changes no cell" in warnings(wide)
    assert "The condition on h changes no cell" in warnings(wide, where="h<2")


def test_a_raster_whose_projection_is_not_text_is_refused(tmp_path):
    pytest.importorskip("rasterio")
    path = tmp_path / "cover.asc"
    path.write_text("ncols 2\nnrows 2\nxllcorner 500\nyllcorner 500\ncellsize 9\n1 2\n3 4\n")
    path.with_suffix(".prj").write_bytes(b'LOCAL_CS["\x9dGS 84",UNIT["metre",1]]')
    with pytest.raises(InputError, match="not readable as a raster"):
        read_habitat(path)


@pytest.mark.filterwarnings("error")
def test_a_transect_with_a_vanishing_side_is_read(tmp_path):
    (tmp_path / "d.csv").write_text("detector,x,y\nL,0,0\nL,1e-320,0\nL,900,0\n")
    (tmp_path / "c.csv").write_text("animal,occasion,x,y\na,1,40,0\na,2,80,0\nb,1,500,0\n")
    survey = read_survey(tmp_path / "c.csv", tmp_path / "d.csv", detector="transect")
    assert survey.sessions[0].xy[:, 0].tolist() == [40, 80, 500]


def test_an_r_list_with_too_many_names_is_refused(tmp_path):
    rdata = pytest.importorskip("rdata")
    data = rdata.conversion.convert_python_to_r_data({"x": [1.0], "y": [2.0]})
    data.object.value.pop()
    rdata.unparser.unparse_file(tmp_path / "mask.rds", data)
    with pytest.raises(InputError, match="cannot be read as an R file"):
        read_mask(tmp_path / "mask.rds")


def test_a_named_r_vector_is_no_list_of_masks():
    names = RValue(np.array(["x", "y"], object))
    assert RValue(np.array([1.0, 2.0]), {"names": names}).items == {}


def test_a_cut_off_ascii_grid_is_refused_at_once(tmp_path):
    pytest.importorskip("rasterio")
    path = tmp_path / "cover.asc"
    path.write_text("ncols 2\nnrows 900\nxllcorner 500\nyllcorner 500\ncellsize 9\n1 2\n3 4\n")
    with pytest.raises(InputError, match="has 4 values, where its header promises 1,800"):
        read_habitat(path)
