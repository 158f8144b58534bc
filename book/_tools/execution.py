"""Run the chapters quickly: two at a time, the slow ones first, in kernels that start with the libraries loaded."""

import asyncio
import contextvars
import gc
import importlib
import multiprocessing
import os
import sys
import tempfile
from functools import partial
from itertools import groupby
from types import ModuleType
from typing import Any, cast

import joblib
import sphinx.builders
import traitlets.config
import zmq
from jupyter_client.provisioning import local_provisioner
from myst_nb.core.execute import inline
from sphinx.application import Sphinx

# A slow page that started last would leave the other core idle. This order changes only how long a build takes.
_SLOWEST_FIRST = (
    "book/paper/simulations",
    "book/teaching/lengths",
    "book/companions/",
    "book/second_look/",
    "book/using/assessed_stock",
    "book/using/checking",
    "book/using/tutorial",
    "book/teaching/hazard_ratios",
    "book/intro",
)


def _tasks(pages: list[str], _: int) -> list[list[str]]:
    """In place of Sphinx's batches of ten. It starts the first two tasks at once, and then works back from the last."""
    slow = [[page] for start in _SLOWEST_FIRST for page in pages if page.startswith(start)]
    # A task takes half a second to start and to merge, so the quick pages share one for each folder.
    quick = sorted(page for page in pages if [page] not in slow)
    queue = slow + [list(folder) for _, folder in groupby(quick, os.path.dirname)]
    return [*queue[:2], *reversed(queue[2:])]


def _replace(module: ModuleType, name: str, replacement: object) -> None:
    """Patch another library, and fail if a new version no longer has the name."""
    if not hasattr(module, name):
        raise AttributeError(f"{module.__name__} no longer has {name}, which {__name__} replaces.")
    setattr(module, name, replacement)


def _load_libraries() -> None:
    """Importing takes longer than many chapters' own work, so it is done once, before any kernel is forked."""
    for module in "ipykernel.kernelapp", "ipykernel.debugger", "pandas.io.formats.style":
        importlib.import_module(module)
    # The garbage collector would otherwise touch, and so copy, all this memory in each fork.
    gc.freeze()
    # Sphinx and pandas make millions of small objects, and by default every 700 of them start a collection.
    gc.set_threshold(50_000)


def _share_studies(folder: str) -> None:
    """The front page's scorecard and the chapter on simulations run the same study, so the later one reuses it."""
    from safr._studies import study

    memory = joblib.Memory(folder, verbose=0)
    _replace(study, "run_study", memory.cache(study.run_study, ignore=["n_jobs", "progress"]))


def _run_kernel(arguments: list[str], folder: str, studies: str) -> None:
    import matplotlib
    from ipykernel.kernelapp import IPKernelApp

    os.chdir(folder)
    _share_studies(studies)
    asyncio.set_event_loop(asyncio.new_event_loop())
    # A kernel asks for this through the environment, which Matplotlib has already read.
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    IPKernelApp.launch_instance(arguments, parent_handle=os.getppid())


class _ForkedKernel:
    """A kernel in a fork of this process, with as much of ``subprocess.Popen`` as Jupyter uses."""

    stdin = stdout = stderr = None

    def __init__(self, command: list[str], cwd: str, studies: str, **_: Any) -> None:
        arguments = command[command.index("-f") :]
        # An empty context, since this one holds the event loop that is running here.
        self._process = multiprocessing.get_context("fork").Process(
            target=contextvars.Context().run, args=(_run_kernel, arguments, cwd, studies)
        )
        self._process.start()
        self.pid = cast(int, self._process.pid)
        # Jupyter signals the kernel's process group, so that must not be ours.
        os.setpgid(self.pid, self.pid)

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self) -> int | None:
        self._process.join()
        return self._process.exitcode


def run_chapters_quickly(app: Sphinx) -> None:
    """Jupyter Book has no option for any of this. It forks, which is dependable only on Linux."""
    # On its first use Matplotlib builds a font cache, and says so on standard error, which would fail a chapter.
    importlib.import_module("safr.plot")
    if sys.platform != "linux":
        return
    app.parallel = 2
    # The cores are then busy, so a chapter that started joblib's workers would only pay for their imports.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"
    # These do not say that they are safe, but neither keeps any state while pages are read.
    for name in "sphinx_multitoc_numbering", "sphinx-mathjax-offline":
        app.extensions[name].parallel_read_safe = True
    _replace(sphinx.builders, "make_chunks", _tasks)
    _load_libraries()
    # The folder lasts for one build, so every build computes its studies afresh.
    studies = tempfile.TemporaryDirectory()
    app.connect("build-finished", lambda *_: studies.cleanup())
    _replace(local_provisioner, "launch_kernel", partial(_ForkedKernel, studies=studies.name))


def encrypt_kernels() -> None:
    """A kernel warns when its messages go in plain text. MyST-NB reads no Jupyter configuration, so we hand it one."""
    if zmq.has("curve"):
        config = traitlets.config.Config(KernelManager={"transport_encryption": "auto"})
        _replace(inline, "ModifiedNotebookClient", partial(inline.ModifiedNotebookClient, config=config))
