"""`save` and `load`: the same model comes back, and a file can do no more than hold one."""

import copy
import datetime as dt
import gzip
import io
import json
import pickle
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

import penalpath as pp
from penalpath import GammaLasso, load, save
from penalpath.io.compatibility import STATE_VERSION
from penalpath.io.models.classes import listed_classes
from penalpath.io.models.file import model_json
from penalpath.io.models.formulas import FUNCTIONS, unlisted_code
from penalpath.io.models.objects import Decoder, Encoder
from penalpath.io.models.values import VALUE_TYPES
from tests import stored_states
from tests.saved_cases import NUMBERS, TABLE, Y, outputs, plain_outputs, saved_cases
from tests.stored_models import RELEASES, STORED
from tests.support import design, quiet_edge, response

pytestmark = pytest.mark.xdist_group("model files")
anything = pytest.mark.filterwarnings("ignore::UserWarning")


def reopened(model):
    return load(io.StringIO(model_json(model)))


def copied(value):
    return Decoder(STATE_VERSION).decode(json.loads(json.dumps(Encoder().encode(value), allow_nan=False)))


@anything
def test_every_model_comes_back_to_the_last_digit():
    for name, case in saved_cases().items():
        model = reopened(case.model)
        found, expected = outputs(case._replace(model=model)), outputs(case)
        assert found.keys() == expected.keys() and expected, name
        for method, values in expected.items():
            assert_array_equal(found[method], values, err_msg=f"{name}: {method}", strict=values.dtype.kind == "f")
        assert type(model) is type(case.model) and repr(model) == repr(case.model), name
        assert model_json(model) == model_json(case.model), name
        if hasattr(model, "plot"):
            assert model.plot() and "<table" in model._repr_html_(), name


def test_those_models_hold_every_listed_class_and_every_public_estimator():
    used = {name for case in saved_cases().values() for name in re.findall(r'"class":"(\w+)"', model_json(case.model))}
    ours = {name for name in listed_classes() if "." not in name and not name.endswith("Warning")}
    assert not ours - used
    public = (getattr(pp, name) for name in pp.__all__)
    assert {own.__name__ for own in public if isinstance(own, type) and issubclass(own, BaseEstimator)} <= used


def assert_gives_the_stored_outputs(name, model, expected):
    found = plain_outputs(saved_cases()[name]._replace(model=model))
    for method, values in expected.items():
        if np.asarray(values).dtype.kind == "f":
            assert_allclose(found[method], values, rtol=1e-10, atol=1e-12, err_msg=f"{name}: {method}")
        else:
            assert found[method] == values, (name, method)


@anything
@pytest.mark.parametrize("version", range(1, STATE_VERSION + 1))
def test_the_stored_files_of_each_format_open(version):
    stored = json.loads(gzip.decompress((STORED / f"format-{version}.json.gz").read_bytes()))
    for name, (text, expected) in stored.items():
        assert_gives_the_stored_outputs(name, load(io.StringIO(text)), expected)


@anything
@pytest.mark.parametrize("release", RELEASES[1:])  # the first had too few of these models
def test_the_pickles_of_every_kind_of_model_open(release):
    stored = pickle.loads(gzip.decompress((STORED / f"{release}.cases.pickle.gz").read_bytes()))
    for name, (model, expected) in stored.items():
        assert_gives_the_stored_outputs(name, model, expected)


@anything
def test_unusual_states_and_the_pickles_of_a_release_can_be_saved():
    released = pickle.loads(gzip.decompress((STORED / "0.1.0.states.pickle.gz").read_bytes()))
    for model, X, arguments, *_ in [*stored_states.unusual_models(), *released["unusual"]]:
        if isinstance(getattr(model, "model", None), LinearRegression):
            continue
        found = stored_states.observed(reopened(model), X, arguments)
        for name, value in stored_states.observed(model, X, arguments).items():
            if isinstance(value, pd.DataFrame | pd.Series):
                pd.testing.assert_frame_equal(pd.DataFrame(found[name]), pd.DataFrame(value), check_exact=True)
            else:
                np.testing.assert_equal(found[name], value, err_msg=name)


@quiet_edge
def test_partial_fit_goes_on_and_a_clone_fits_again():
    X, y = stored_states.X, stored_states.Y
    for model, rows in stored_states.unfinished_models():
        opened = reopened(model)
        assert_array_equal(*(own.partial_fit(X[rows:], y[rows:]).coef_ for own in (opened, model)))
        assert_array_equal(*(clone(own).fit(X, y).coef_ for own in (opened, model)))


@quiet_edge
def test_a_long_sparse_path_and_a_fit_in_blocks():
    import dask.array as da

    X = sparse.random_array((300, 12_000), density=0.01, format="csr", rng=0)
    model = GammaLasso().fit(X, X[:, :40].sum(axis=1) + np.random.default_rng(0).normal(0, 0.1, 300))
    opened = reopened(model)
    assert sparse.issparse(opened.path_.coef)
    assert_array_equal(opened.reselect(50).predict(X), model.reselect(50).predict(X))
    X = design(200, 5)
    model = GammaLasso(cv=3).fit(da.from_array(X, chunks=(50, 5)), da.from_array(response(X), chunks=50))
    assert_array_equal(reopened(model).predict(X), model.predict(X))


LEVELS = {
    "intervals": pd.cut(Y, 3),
    "dates": pd.Categorical(np.resize([dt.date(2020, 1, 1), dt.date(2021, 1, 1)], 100)),
    "times": pd.Categorical(pd.date_range("2020", periods=2, tz="Asia/Tokyo").repeat(50)),
    "periods": pd.Categorical(pd.period_range("2020", periods=4, freq="Q").repeat(25)),
    "arrow": TABLE["town"].astype("string[pyarrow]"),
    "odd text": np.resize(["😀", 'a"\\\n', "nan"], 100).astype(object),
}


@anything
@pytest.mark.parametrize("kind", LEVELS)
def test_levels_and_names_of_any_kind(kind):
    X = pd.DataFrame({0: TABLE["a"], 1: LEVELS[kind]})
    for model in GammaLasso().fit(X, Y), pp.compare(X, Y, "ridge", cv=2, verbose=False):
        assert_array_equal(reopened(model).predict(X), model.predict(X))


@given(
    arrays.arrays(st.sampled_from(["f8", "f4", "f2", "i8", "u8", "?", "U3", "M8[ns]", "m8[s]"]), (3, 2)), st.booleans()
)
def test_any_array_comes_back(array, is_transposed):
    array = array.T if is_transposed else array
    found = copied(array)
    assert_array_equal(found, array, strict=array.dtype.kind != "U")
    assert found.flags.f_contiguous == is_transposed
    assert array.dtype.kind != "f" or (np.signbit(found) == np.signbit(array))[~np.isnan(array)].all()


_ATOMS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.binary() | st.dates()


@given(
    st.recursive(_ATOMS, lambda own: st.lists(own) | st.tuples(own, own) | st.dictionaries(_ATOMS, own), max_leaves=8)
)
def test_any_plain_value_comes_back(value):
    assert repr(copied(value)) == repr(value)


def test_the_rarer_values_come_back():
    zone = dt.timezone(dt.timedelta(hours=-3))
    rare = [Decimal("1.10"), range(1, 9, 2), pd.NA, pd.NaT, dt.time(9, 30), pd.Timedelta(5), np.float32(0.1)]
    for value in *rare, pd.Timestamp("2020-03-01", tz=zone), {"type": "object"}:
        assert repr(copied(value)) == repr(value)
    members = copied({2, "a"})  # a set prints in an order that changes with the process's hash seed
    assert type(members) is set and sorted(map(repr, members)) == ["'a'", "2"]
    for generator in np.random.default_rng(1), np.random.RandomState(1), np.random.Generator(np.random.Philox(1)):
        assert copied(generator).random() == generator.random()
    index = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["k", None])
    table = pd.DataFrame({"n": pd.array([1, None]), "c": pd.Categorical(["u", None]), "o": [(1, 2), None]}, index)
    pd.testing.assert_frame_equal(copied(table), table)


def test_the_guide_describes_every_type():
    cells = json.loads((Path(__file__).parents[1] / "nbs/guide/model_files.ipynb").read_text())["cells"]
    firsts = "".join(line.split("|")[1] for cell in cells for line in cell["source"] if line.startswith("| "))
    assert all(f"`{name}`" in firsts for name in [*VALUE_TYPES, "object", "reference", "class"])


# Files that must not open.


@pytest.fixture(scope="module")
def text():
    return model_json(GammaLasso(formula="a + np.log(`floor area`)", n_lambdas=3).fit(TABLE, Y).reselect(1))


def edited(text, change):
    document = json.loads(text)
    del document["sha256"]
    change(document)
    return io.StringIO(json.dumps(document))


def test_a_file_may_be_reformatted_compressed_or_edited_on_purpose(text, tmp_path):
    expected = load(io.StringIO(text)).predict(TABLE)
    pretty = json.dumps(json.loads(text), indent=2).replace("\n", "\r\n")
    for content in pretty.encode("utf-8-sig"), pretty.encode("utf-16"), gzip.compress(text.encode()):
        (tmp_path / "model.json").write_bytes(content)
        assert_array_equal(load(tmp_path / "model.json").predict(TABLE), expected)
    assert load(edited(text, lambda own: own["model"]["fields"].update(gamma=7))).gamma == 7


def test_a_cut_changed_newer_or_foreign_file_is_named_as_such(text, tmp_path):
    for end in np.linspace(40, len(text) - 2, 25).astype(int):
        with pytest.raises(ValueError, match="cut short"):
            load(io.StringIO(text[:end]))
    for content, message in [
        (text.replace('"index_":1', '"index_":2'), "has been changed"),
        (text.replace(f'"version": {STATE_VERSION}', f'"version": {STATE_VERSION + 1}'), "newer penalpath"),
        (text.replace(f'"version": {STATE_VERSION}', '"version": "1"'), "lacks its version"),
        ("", "is empty"),
        ("a,b\n1,2\n", "not a penalpath model"),
        ('{"learner": {}}', "not a penalpath model"),
        ("[" * 100_000, "not a penalpath model"),
        (pickle.dumps(GammaLasso()), "looks like a pickle"),
    ]:
        (path := tmp_path / "model.json").write_bytes(content.encode() if isinstance(content, str) else content)
        with pytest.raises(ValueError, match=rf"model\.json' .*{message}"):
            load(path)
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'model\.json'"):
        load(tmp_path / "modle.json")


def _object(name, **fields):
    return {"type": "object", "class": name, "id": 99, "fields": fields}


def _array(dtype, values):
    return {"type": "array", "dtype": dtype, "shape": [len(values)], "order": "C", "values": values}


_BAD_INDICES = {"data": _array("float64", [1]), "indices": _array("int32", [99]), "indptr": _array("int32", [0, 1])}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cv": _object("subprocess.Popen")}, "refused.*subprocess.Popen"),
        ({"cv": {"type": "class", "name": "eval"}}, "refused.*eval"),
        ({"cv": {"type": "pickle", "text": ""}}, "refused.*pickle"),
        ({"cv": _object("sklearn.Pipeline", steps=[], memory="cache")}, "refused.*memory"),
        ({"coef_": _array("V8", [0])}, "refused.*dtype"),
        ({"formula": "{print(1)}"}, "refused.*print"),
        ({"formula": ["{print(1)}"]}, "refused.*not text"),
        ({"predict": 1}, "damaged.*predict"),
        ({"__class__": 1}, "damaged.*__class__"),
        ({"cv": _object("Calendar")}, "damaged.*is_duration"),
        ({"cv": {"type": "reference", "id": 0}}, "damaged"),
        ({"coef_": {"type": "sparse", "kind": "csr_array", "shape": [1, 2], **_BAD_INDICES}}, "damaged"),
    ],
)
def test_only_listed_things_are_made(text, fields, message):
    with pytest.raises(ValueError, match=message):
        load(edited(text, lambda own: own["model"]["fields"].update(copy.deepcopy(fields))))


@pytest.mark.parametrize(
    "code",
    [
        "{open('MARK', 'w')}",
        "I(np.save('MARK', a))",
        "I(a.to_csv('MARK'))",
        "center(a, x=[open('MARK', 'w') for _ in a])",
        "I((lambda: open('MARK', 'w'))())",
        "I(np.log.__self__)",
        "I(np.log(a)(1))",
        "I((log := 1))",
        "I(f'{a}')",
        "I(a[0])",
        "I(*a)",
        "scale(a, **a)",
        "scale(a, _context=1)",
        "scale(a, center='\"')",
        "I(a + 9 ** 9 ** 9)",
    ],
)
def test_a_formula_with_other_code_is_refused_and_not_run(text, code, tmp_path):
    code = json.dumps(code.replace("MARK", str(tmp_path / "mark")))
    for field in "formula", "text":  # what a new fit would run, and what predict would
        changed = text.replace(f'"{field}":"a + np.log(`floor area`)"', f'"{field}":{code}')
        with pytest.raises(ValueError, match="is refused, because it holds a formula with"):
            load(edited(changed, lambda _: None))
    assert not list(tmp_path.iterdir())


def test_every_listed_function_exists_and_is_let_through():
    from formulaic.transforms import TRANSFORMS

    for name in FUNCTIONS:
        assert callable(eval(name, dict(TRANSFORMS))) and unlisted_code(f"I({name}(a))", []) is None


def test_what_a_file_cannot_hold_is_refused_at_once(tmp_path):
    path, folds = tmp_path / "model.json", (split for split in KFold(3).split(NUMBERS))
    for model, message in [
        (GammaLasso(formula="I(a.abs())").fit(TABLE, Y), "formula with 'a.abs'"),
        (GammaLasso(cv=folds).fit(TABLE, Y), r"generator \(in GammaLasso.cv\)"),
        (pp.compare(NUMBERS, Y, LinearRegression(), cv=2, verbose=False), "LinearRegression"),
        (make_pipeline(pp.SelectNonzero(), LinearRegression()).fit(NUMBERS, Y), "LinearRegression"),
    ]:
        with pytest.raises(ValueError, match=f"cannot hold .*{message}.*pickle"):
            save(model, path)
    with pytest.raises(NotFittedError):
        save(GammaLasso(), path)
    with pytest.raises(TypeError, match="The model comes first"):
        save(path, GammaLasso())
    assert not list(tmp_path.iterdir())


def test_a_failed_save_leaves_the_earlier_file(text, tmp_path, monkeypatch):
    model, path = load(io.StringIO(text)), tmp_path / "model.json"
    save(model, path)

    def half(self, content):
        with self.open("wb") as file:
            file.write(content[:100])
        raise OSError("No space left on device")

    with monkeypatch.context() as full_disk, pytest.raises(OSError, match="No space"):
        full_disk.setattr(Path, "write_bytes", half)
        save(model.reselect(0), path)
    with monkeypatch.context() as small, pytest.raises(ValueError, match="would take over"):
        small.setattr("penalpath.io.files.MAX_BYTES", 2000)
        save(model, path)
    assert path.read_text() == text and list(tmp_path.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="no such folder"):
        save(model, tmp_path / "absent" / "model.json")
