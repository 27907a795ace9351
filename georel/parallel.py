"""Where independent pieces of work are done: in this process, on the other cores, or on a Dask cluster.

Results never depend on it. Outside `spread`, and inside a task, the work is simply done in turn.

>>> with spread(workers=1):
...     run(abs, [-1, 2, -3])
[1, 2, 3]

The caller's process, and the workers of a cluster, belong to the user: nothing in them is changed for good.
"""

import ctypes
import gc
import os
import platform
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from importlib import import_module
from typing import Any, Generic, TypeVar

import cloudpickle
import loky
from threadpoolctl import threadpool_limits

from georel.errors import GeorelError

Item = TypeVar("Item")
Result = TypeVar("Result")
Advance = Callable[[float], None]  # told each share of the work that is done
Start = Callable[..., Callable[[], Any]]  # see `beside`

WORTH_A_PROCESS = 0.1  # s; work that is over sooner starts none
IDLE_LIFE = 30  # s that a worker waits for more
MOST_LANES = 256
CONNECTING = 10  # s
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
MALLOC_OPTIONS = {-1: 2**27, -3: 2**25}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes
NO_LEAK_CHECK = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}  # it would take the fields of a long line for a leak


@dataclass
class _Pool:
    cores: int  # of this machine
    lanes: int  # tasks that may be away at once
    executor: Callable[[], Executor]
    is_cluster: bool = False
    is_started: bool = False


_POOL: ContextVar[_Pool | None] = ContextVar("pool", default=None)
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
_EARLY: ContextVar[_Pool | None] = ContextVar("early", default=None)


def ignore(share: float) -> None:
    """For work whose progress nobody follows."""


@contextmanager
def spread(workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Within it, tasks run on that many cores (by default all), or on the cluster at that address."""
    if workers is not None and workers < 1:
        raise GeorelError(f"workers: is {workers}, but must be 1 or more. Leave it out to use every core.")
    cores = workers or loky.cpu_count()
    # The matrices here are too small for the linear algebra's own threads, which would only fight the workers.
    with threadpool_limits(1), _cluster(scheduler, cores) if scheduler else _this_machine(cores) as pool:
        token = _POOL.set(pool)
        try:
            yield
        finally:
            _POOL.reset(token)


@contextmanager
def _this_machine(cores: int, modules: Sequence[str] = ()) -> Iterator[_Pool]:
    """This process works too, so there is one worker fewer than cores. They start on demand, and end with the run."""
    if (early := _EARLY.get()) and early.cores == cores:
        yield early
        return
    executors: list[loky.ProcessPoolExecutor] = []

    def executor() -> Executor:
        if not executors:
            # Unlike the standard library's, these workers do not run the user's script again.
            options = {"initializer": _begin_as_worker, "initargs": [modules], "env": ONE_THREAD | NO_LEAK_CHECK}
            executors.append(loky.ProcessPoolExecutor(cores - 1, timeout=IDLE_LIFE, **options))
        return executors[0]

    try:
        yield _Pool(cores, cores - 1, executor)
    finally:
        for started in executors:
            started.shutdown(kill_workers=True)


@contextmanager
def workers_loading(modules: Sequence[str], workers: int | None = None) -> Iterator[None]:
    """Start the workers of a later `spread` at once, so that they import these modules while this process does."""
    with _this_machine(workers or loky.cpu_count(), modules) as pool:
        with suppress(OSError, NotImplementedError, RuntimeError):  # some hosts allow no other processes
            if pool.lanes > 0:
                pool.executor().submit(ignore, 0)
                pool.is_started = True
        token = _EARLY.set(pool)
        try:
            yield
        finally:
            _EARLY.reset(token)


@contextmanager
def importing() -> Iterator[None]:
    """Spares the garbage collector all that is loaded, which stays anyway. Only for georel's own processes."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def keep_freed_memory() -> None:
    """Stop glibc from asking the system anew for each large array.

    It cannot be undone, so it is only for georel's own processes: the command line and its workers.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, size in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, size)


def _begin_as_worker(modules: Sequence[str]) -> None:
    """An interruption is the parent's to handle, and a worker must not outlive one that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    with importing():
        for module in modules:
            import_module(module)


@contextmanager
def _cluster(address: str, cores: int) -> Iterator[_Pool]:
    try:
        import distributed
    except ImportError:
        raise GeorelError(
            '--scheduler: a cluster needs the "cluster" extra. Install it with: pip install "dask[distributed]"'
        ) from None
    from georel.version import code_version

    try:
        client = distributed.Client(address, timeout=CONNECTING, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise GeorelError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, and "
            "give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECTING)
        except TimeoutError:
            raise GeorelError(f"--scheduler: {address} has no workers. Start one: dask worker {address}") from None
        try:
            strangers = [name for name, theirs in client.run(code_version).items() if theirs != code_version()]
        except (ImportError, RuntimeError):
            strangers = [address]
        if strangers:
            raise GeorelError(
                f"--scheduler: the worker at {strangers[0]} lacks this version of georel, NumPy or SciPy, and would "
                "give other figures. Install the same versions on every machine."
            )
        lanes = min(2 * sum(client.nthreads().values()), MOST_LANES)
        try:
            yield _Pool(cores, lanes, partial(client.get_executor, pure=False), is_cluster=True)
        except (distributed.KilledWorker, CancelledError, distributed.comm.CommClosedError) as error:
            raise GeorelError(
                f"--scheduler: the cluster at {address} gave up ({error}). See its log; its workers may lack memory."
            ) from None


def run(function: Callable[[Item], Result], items: Sequence[Item], advance: Advance = ignore) -> list[Result]:
    """The results in order. Of several errors the first item's is raised, as it would be without workers."""
    pool, work = _POOL.get(), _Work(function, items, advance)
    if pool is None or not pool.lanes or len(items) < 2:
        work.take(function)
        return work.results()
    token = _POOL.set(None)
    try:
        with suppress(OSError, NotImplementedError):  # some hosts allow no other processes
            executor = pool.executor()  # here, since each thread would get workers of its own
            for _ in range(min(pool.lanes, len(items))):
                threading.Thread(target=_feed, args=(pool, executor, work), daemon=True).start()
        if not pool.is_cluster:
            work.take(function)
        return work.results()
    finally:
        work.close()
        _POOL.reset(token)


class _Work:
    """Items that this thread, and one thread for each worker, take in turn.

    A plain `executor.map` is as fast on a long run. But it waits for the workers to start, which about doubles the
    time of a small project (0.7 s against 0.3 s, on two cores), and it loses the run if a worker is killed or cannot
    start. Here the calling process begins at once, and does whatever the workers do not.
    """

    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any], advance: Advance) -> None:
        self.function, self.items, self.advance = function, items, advance
        self.taken = 0
        self.changed = threading.Condition()
        self.all_taken = threading.Event()
        self.done: dict[int, Any] = {}
        self.errors: dict[int, Exception] = {}

    def close(self) -> None:
        self.all_taken.set()

    def take(self, do: Callable[[Any], Any]) -> None:
        while True:
            with self.changed:
                if self.all_taken.is_set() or self.taken == len(self.items):
                    return self.close()
                index = self.taken
                self.taken += 1
            try:
                result = do(self.items[index])
            except Exception as error:
                result, self.errors[index] = None, error
                self.close()
            with self.changed:
                self.done[index] = result
                self.advance(1 / len(self.items))
                self.changed.notify_all()

    def results(self) -> list[Any]:
        with self.changed:
            while len(self.done) < (self.taken if self.errors else len(self.items)):
                self.changed.wait(0.5)
        if self.errors:
            raise self.errors[min(self.errors)]
        return [self.done[index] for index in range(len(self.items))]


def _feed(pool: _Pool, executor: Executor, work: _Work) -> None:
    """Keeps one worker busy. This machine's own workers are only a help: without them the work is done here."""
    if pool.is_cluster:
        work.take(lambda item: executor.submit(work.function, item).result())
        return
    if not pool.is_started and work.all_taken.wait(WORTH_A_PROCESS):
        return
    function = work.function
    while isinstance(function, partial):
        function = function.func
    try:
        pool.is_started = True
        ready = executor.submit(_load, function.__module__)
        while not wait([ready], 0.05).done:
            if work.all_taken.is_set():
                return
        ready.result()
    except (OSError, RuntimeError, ImportError):
        return

    def away(item: Any) -> Any:
        try:
            return executor.submit(work.function, item).result()
        except (BrokenExecutor, OSError):
            return work.function(item)

    work.take(away)


def _load(module: str) -> None:
    import_module(module)


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """For reading files, which only this machine is sure to see, and which GDAL does without holding Python up."""
    pool, abandoned = _POOL.get(), _ABANDONED.get()

    def call(item: Item) -> Result:
        if abandoned and abandoned.is_set():
            raise CancelledError
        return function(item)

    if pool is None or pool.cores < 2 or len(items) < 2:
        return list(map(call, items))
    # Threads that each set the warning filters for a while may restore each other's, and so leave them changed.
    with warnings.catch_warnings(), ThreadPoolExecutor(pool.cores) as threads:
        return list(threads.map(call, items))


@contextmanager
def beside() -> Iterator[Start]:
    """Gives `start(function, *arguments)`, which begins a call in a thread and returns what waits for its result."""
    abandoned = threading.Event()

    def start(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        context = copy_context()
        context.run(_ABANDONED.set, abandoned)
        return threads.submit(lambda: context.run(function, *arguments)).result

    with warnings.catch_warnings(), ThreadPoolExecutor() as threads:
        try:
            yield start
        except BaseException:
            abandoned.set()  # so that an error or Ctrl+C does not wait for a long reading
            raise


def aside(task: Callable[[], Result]) -> Callable[[], Result]:
    """Gives the task to a worker of this machine if one is running, and returns what waits for it or else does it."""
    pool, away = _POOL.get(), None
    if pool and pool.is_started:
        with suppress(OSError, RuntimeError):
            away = pool.executor().submit(task)

    def result() -> Result:
        with suppress(BrokenExecutor, OSError):
            if away:
                return away.result()
        return task()

    return result


class Shared(Generic[Result]):
    """Something costly to build that many tasks need. Each process builds it once."""

    def __init__(self, build: Callable[[], Result]) -> None:
        self.build, self.key = build, uuid.uuid4().hex

    @cached_property
    def value(self) -> Result:
        return self.build()

    @cached_property
    def _packed(self) -> bytes:
        return cloudpickle.dumps(self.build)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.key, self._packed)


@lru_cache(maxsize=1)
def _unpacked(key: str, packed: bytes) -> Shared[Any]:
    return Shared(cloudpickle.loads(packed))
