import doctest
import inspect
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml
from packaging.requirements import Requirement

import safr


@pytest.fixture(scope="module")
def project(root):
    return tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_environment_yml_is_in_step_with_pyproject(root, project):
    python, _, pip = yaml.safe_load((root / "environment.yml").read_text(encoding="utf-8"))["dependencies"]
    assert python.replace("python=", ">=") == project["requires-python"]
    assert pip["pip"] == ["-c requirements.txt", f"-e .[{','.join(project['optional-dependencies'])}]"]


def test_every_requirement_is_pinned_within_its_range(root, project):
    pins = [Requirement(line) for line in (root / "requirements.txt").read_text(encoding="utf-8").splitlines()]
    for wanted in map(Requirement, sum(project["optional-dependencies"].values(), project["dependencies"])):
        versions = [str(pin.specifier).removeprefix("==") for pin in pins if pin.name == wanted.name]
        assert versions, wanted
        assert all(version in wanted.specifier for version in versions), wanted


def test_the_citation_has_this_version(root):
    assert yaml.safe_load((root / "CITATION.cff").read_text(encoding="utf-8"))["version"] == safr.__version__


def test_fitting_loads_no_plotting_library_or_book_tool():
    code = "import sys, safr; safr.weibull, safr.paper; safr.fit(safr.datasets.mullet()); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], text=True).split()
    assert not {"matplotlib", "seaborn", "sphinx", "IPython", "jupytext"} & set(loaded)


def test_a_wheel_works_outside_the_checkout(root, tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=root, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    code = (
        "import safr._cli as cli; print(cli.__file__); cli.main(['template', 'm.csv']); cli.main(['report', 'm.csv'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).startswith(str(tmp_path))
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("module", [safr, safr.datasets, safr.likelihood, safr.paper, safr.plot, safr.weibull])
def test_every_public_name_has_an_example_and_is_on_the_api_page(root, module):
    page = "".join(path.read_text(encoding="utf-8") for path in (root / "book" / "api").glob("*.md"))
    for name in module.__all__:
        thing = getattr(module, name)
        if callable(thing):
            assert ">>>" in inspect.getdoc(thing), name
            assert re.search(rf":: {module.__name__}\.{name}\b", page), name


def test_the_readme_shows_todays_output(root):
    example = re.search(r"(?s)```pycon\n(.*?)```", (root / "README.md").read_text(encoding="utf-8"))[1]
    test = doctest.DocTestParser().get_doctest(example, {}, "README", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert (failed, attempted) == (0, 5)


def test_the_readme_is_short(root):
    assert len((root / "README.md").read_text(encoding="utf-8").split()) <= 600
