import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from hil.core import libraries
from hil.core.errors import RunError

PROJECT = Path(__file__).parents[3] / "pyproject.toml"


@pytest.fixture
def sample(monkeypatch):
    monkeypatch.setitem(libraries.VERSIONS, "sample", ((1, 9), (1, 12)))
    return "sample"


@pytest.mark.parametrize("library", libraries.VERSIONS)
def test_pip_installs_just_the_versions_that_the_check_accepts(library):
    dependencies = map(Requirement, tomllib.loads(PROJECT.read_text())["project"]["dependencies"])
    (declared,) = (each for each in dependencies if each.name == library)
    assert declared == Requirement(libraries.requirement(library))


@pytest.mark.parametrize(
    ("fitting", "other"),
    [
        ("1.9", "1.8.99"),
        ("1.11.99", "1.12.0"),
        ("1.10.0rc1", "1.12.0dev0"),
        ("1.9.0+7.gabc", "0+unknown"),
        ("1.10", "2.10"),
        ("1.11", ""),
    ],
)
def test_a_version_fits_from_the_first_bound_up_to_the_second(sample, fitting, other):
    libraries.check_version(sample, fitting)
    with pytest.raises(RunError, match="does not fit"):
        libraries.check_version(sample, other)


def test_a_misfit_gives_the_cause_and_the_cure(sample):
    error = libraries.misfit(sample, "2.0", "it is too new")
    assert error.exit_status == 3
    assert str(error) == (
        "sample 2.0 does not fit this release of btms-hil: it is too new. "
        'Run `pip install "sample>=1.9,<1.12"`.'
    )


@pytest.mark.parametrize("missing", ["_gone", "_inner.gone", "_gone.part"])
def test_the_missing_part_is_named(sample, missing):
    owner = SimpleNamespace(_inner=SimpleNamespace(part=None))
    with pytest.raises(RunError, match=f"sample 1.9 .* it has no `{missing}`"):
        libraries.check_parts(sample, "1.9", owner, "_inner", "_inner.part", missing)
