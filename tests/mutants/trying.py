"""Runs tests on mutants, each in a forked process. A mutant exists only in that one's memory.

Most take the place of their function's code once the tests are collected. One that runs during an
import needs an import of its own, and so is forked from a process that has made none.
"""

import gc
import importlib
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections import defaultdict
from importlib.machinery import SourceFileLoader
from multiprocessing.connection import wait
from operator import attrgetter
from types import CodeType

import coverage
import hypothesis
import pytest

_FORKING = multiprocessing.get_context("fork")
_LIVES, _KILLED = 70, 71
_ENDLESS = -signal.SIGPROF
_LEAST_LIMIT_S, _SLOWER = 5, 10
"""A test that takes so much more of the processor's time is endless. A stall takes none."""
_IMPORT_S = 5


class TrialError(Exception):
    """No verdict would mean anything."""


def survivors(mutants, arguments):
    """The names of those that pass the tests which pytest finds with these arguments.

    Raises:
        TrialError: The tests fail without a mutant, or this runner does.
    """
    if loaded := [each.path for each in mutants if _module_name(each) in sys.modules]:
        raise TrialError(f"{loaded[0]} is imported too early for its constants to be changed.")
    with tempfile.TemporaryDirectory() as scratch:
        trial = _Trial(mutants, arguments, scratch)
        reader, writer = _FORKING.Pipe(duplex=False)
        (child := _FORKING.Process(target=trial.try_functions, args=(writer,))).start()
        writer.close()
        try:
            alive, trial.cost_s, trial.tests_at = reader.recv()
        except EOFError:
            raise TrialError(
                "The tests must pass without a mutant, also in a fork. See above."
            ) from None
        finally:
            child.join()
        return alive + trial.try_each(filter(trial.runs_on_import, mutants), trial.import_and_test)


def _module_name(mutant):
    return ".".join(mutant.path.with_suffix("").parts)


class _Trial:
    """It is also a plug-in of pytest."""

    def __init__(self, mutants, arguments, scratch):
        self._mutants, self._arguments, self._scratch = mutants, arguments, scratch
        self.cost_s, self.tests_at = {}, defaultdict(set)
        """By a test's ID; and by a path and a line, where "" stands for the import."""
        self._mutant = None
        # The test that has last killed in a function is the likeliest to do so again.
        self._killers = {(each.path, each.function): _FORKING.RawValue("i", -1) for each in mutants}

    def runs_on_import(self, mutant):
        """Or must: code without its `super()` no longer fits the function's closure."""
        return not mutant.function or "" in self._covering(mutant) or "super()" in mutant.name

    def _covering(self, mutant):
        return set().union(*(self.tests_at[mutant.path, line] for line in mutant.lines))

    def try_each(self, mutants, test):
        """The first is also tried unchanged, which shows that `test` itself kills nothing."""
        if not (mutants := list(mutants)):
            return []
        text = mutants[0].path.read_text(encoding="utf-8")
        unchanged = mutants[0]._replace(name="", source=text)
        waiting, running, alive = [unchanged, *mutants][::-1], {}, []
        print(f"Trying {len(mutants)} mutants.", flush=True)
        gc.freeze()
        while waiting or running:
            while waiting and len(running) < os.cpu_count():
                process = _FORKING.Process(target=test, args=(mutant := waiting.pop(),))
                process.start()
                running[process.sentinel] = process, mutant
            for process, mutant in map(running.pop, wait(running)):
                process.join()
                if process.exitcode == _LIVES:
                    alive.append(mutant.name)
                elif not mutant.name or process.exitcode not in (_KILLED, _ENDLESS):
                    what = mutant.name or "unchanged code"
                    raise TrialError(f"The trial of {what} ended with {process.exitcode}.")
        return list(filter(None, alive))

    def try_functions(self, writer):
        paths = {str(each.path.resolve()): each.path for each in self._mutants}
        self._writer, self._paths = writer, paths
        self._coverage = coverage.Coverage(None, config_file=False, include=list(paths))
        self._coverage.start()
        self._run_pytest("--quiet")

    def import_and_test(self, mutant):
        self._become(mutant)
        get_code, path = SourceFileLoader.get_code, mutant.path.resolve()
        code = compile(mutant.source, path, "exec")
        SourceFileLoader.get_code = lambda loader, name: (
            code if name == _module_name(mutant) else get_code(loader, name)
        )
        _limit(_IMPORT_S)
        os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
        self._run_pytest("--tb=no")
        os._exit(_KILLED)  # The tests could not be collected.

    def _swap_and_test(self, mutant):
        self._become(mutant)
        function = attrgetter(mutant.function)(importlib.import_module(_module_name(mutant)))
        code = compile(mutant.source, mutant.path.resolve(), "exec")
        for name in mutant.function.split("."):
            inner = (each for each in code.co_consts if isinstance(each, CodeType))
            code = next(each for each in inner if each.co_name == name)
        getattr(function, "fget", function).__code__ = code
        self._test(self._covering(mutant))

    def _become(self, mutant):
        self._mutant = mutant
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def _run_pytest(self, *more):
        folder = f"--basetemp={self._scratch}/{os.getpid()}"
        # To rewrite asserts, pytest would load our modules with a loader of its own.
        options = "--assert=plain", "--capture=no", "-pno:cacheprovider", "-pno:xdist"
        pytest.main([*self._arguments, *more, *options, folder], [self])

    def _test(self, ids):
        """The quickest first, of those that run the mutant's file."""
        path, items = self._mutant.path, self._items
        killer = self._killers[path, self._mutant.function]
        near = set().union(*(tests for (at, _), tests in self.tests_at.items() if at == path))
        order = [
            (index != killer.value, each.nodeid not in near, self.cost_s[each.nodeid], index)
            for index, each in enumerate(items)
            if each.nodeid in ids
        ]
        for *_, cost_s, self._index in sorted(order):
            _limit(cost_s)
            _run(items[self._index])
        os._exit(_LIVES)

    @pytest.hookimpl(trylast=True)
    def pytest_configure(self):
        phases = hypothesis.Phase.explicit, hypothesis.Phase.generate  # A failure is not shrunk.
        hypothesis.settings.register_profile("mutants", hypothesis.settings(), phases=phases)
        hypothesis.settings.load_profile("mutants")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call):
        if self._mutant and call.excinfo:
            self._killers[self._mutant.path, self._mutant.function].value = self._index
            os._exit(_KILLED)

    def pytest_runtestloop(self, session):
        self._items = session.items
        if session.testsfailed or not session.items:
            return True
        if self._mutant:
            self._test(self.cost_s)
        self._measure()
        if not session.testsfailed:
            print("\nThe tests pass without a mutant.", flush=True)
            mutants = (each for each in self._mutants if not self.runs_on_import(each))
            try:
                alive = self.try_each(mutants, self._swap_and_test)
            except TrialError as error:
                pytest.exit(str(error))
            self._writer.send((alive, self.cost_s, self.tests_at))
        return True

    def _measure(self):
        for item in self._items:
            self._coverage.switch_context(item.nodeid)
            started_s = time.process_time()
            _run(item)
            self.cost_s[item.nodeid] = time.process_time() - started_s
        self._coverage.stop()
        data = self._coverage.get_data()
        for name, path in self._paths.items():
            for line, tests in data.contexts_by_lineno(name).items():
                self.tests_at[path, line].update(tests)


def _run(item):
    item.ihook.pytest_runtest_protocol(item=item, nextitem=None)


def _limit(usual_s):
    signal.setitimer(signal.ITIMER_PROF, _LEAST_LIMIT_S + _SLOWER * usual_s)
