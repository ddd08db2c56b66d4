import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_aitv_ptycho import ScanError, Settings


@given(
    weight=st.just("auto") | st.floats(0, 1e12),
    folder=st.none() | st.text(st.characters(codec="utf-8")),
    bounds=st.none() | st.tuples(st.floats(0, 1), st.floats(1, 2)),
    estimator=st.sampled_from(["variance_reduced", "pie", "sgd"]),
)
def test_settings_survive_toml(tmp_path_factory, weight, folder, bounds, estimator):
    path = tmp_path_factory.mktemp("settings") / "run.toml"
    settings = Settings(
        weight=weight, scratch_folder=folder, magnitude_bounds=bounds, estimator=estimator
    )
    settings.save(path)
    assert Settings.load(path) == settings


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"epoch": 3}, "Did you mean epochs"),
        ({"weight": -1}, "weight cannot be -1"),
        ({"weight": float("nan")}, "weight cannot be nan"),
        ({"probe_modes": 10000}, "equal to 64"),
        ({"slices": 10000}, "equal to 256"),
        ({"threads": 100000}, "equal to 1024"),
        ({"memory_limit": "plenty"}, "such as '4GB'"),
        ({"magnitude_bounds": (2, 1)}, "least, greatest"),
        ({"method": "rpie", "regularizer": "aitv"}, "regularizer='aitv' does not apply"),
        ({"method": "phebie", "noise": "poisson"}, "noise='poisson' does not apply"),
        ({"method": "admm_full_batch", "batch_size": 5}, "batch_size=5 does not apply"),
        ({"estimator": "sgd", "object_gamma": 0.5}, "object_gamma=0.5 does not apply"),
        ({"estimator": "pie", "refine_positions": True}, "refine_positions=True does not apply"),
    ],
)
def test_bad_values_are_refused_by_name(values, message):
    with pytest.raises(ScanError, match=message):
        Settings(**values)


def test_a_method_says_what_it_does_and_can_be_changed_back():
    baseline = Settings(weight=3, epochs=7).replace(method="rpie")
    assert (baseline.regularizer, baseline.weight, baseline.epochs) == ("none", "auto", 7)
    assert baseline.replace(method="admm") == Settings(epochs=7)


def test_what_was_set_is_remembered_through_a_copy_and_a_file(tmp_path):
    settings = Settings(probe_modes=1).replace(epochs=60).replace(seed=2)
    settings.save(tmp_path / "run.toml")
    for each in (settings, Settings.load(tmp_path / "run.toml")):
        assert each.model_fields_set == {"probe_modes", "epochs", "seed"}


def test_table_1():
    gaussian, poisson = Settings.paper("gaussian"), Settings.paper("poisson", batch_size=20)
    assert (gaussian.epochs, gaussian.weight, gaussian.beta1, gaussian.beta2) == (
        600,
        10,
        0.25,
        0.25,
    )
    assert (gaussian.object_gamma, gaussian.probe_gamma) == (0.1, 0.025)
    assert (poisson.epochs, poisson.batch_size) == (300, 20)
    assert (poisson.weight, poisson.beta2) == pytest.approx((98.3, 1.64), rel=1e-3)


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    (tmp_path / "new.toml").write_text("format_version = 99\n")
    with pytest.raises(ScanError, match="Upgrade"):
        Settings.load(tmp_path / "new.toml")
