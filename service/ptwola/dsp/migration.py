"""Opens an `EchoCanceller` that version 0.1.0 pickled. Only one with the paper preset could be."""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from ptwola.dsp.buffers.framer import Framer
from ptwola.dsp.buffers.input_checks import InputWatch
from ptwola.dsp.paper.engine import PaperEngine
from ptwola.dsp.paper.filter import PaperFilter, _DelayLine
from ptwola.dsp.paper.rls import Rls
from ptwola.dsp.simd.records import Records
from ptwola.dsp.wola.filterbank import Analysis, History, Synthesis
from ptwola.dsp.wola.regressors import Regressors


class _OldMonitor(NamedTuple):
    state: Records
    totals: Records
    tick_s: float


# The modules and names in such a pickle, and what each is read as. `restore` takes the namespaces apart.
_OLD_NAMES: dict[str, dict[str, type]] = {
    "driver": {"Driver": SimpleNamespace},
    "engines": {"MeteredPaperEngine": SimpleNamespace},
    "filterbank": {"Analysis": Analysis, "History": History, "Synthesis": Synthesis},
    "inputs": {"IdleFarEnd": SimpleNamespace, "InputWatch": SimpleNamespace},
    "kernels.monitor": {"Monitor": _OldMonitor},
    "paper": {"PaperEngine": PaperFilter, "_DelayLine": _DelayLine},
    "regressors": {"Regressors": Regressors},
    "rls": {"Rls": Rls},
    "tape": {"Tape": SimpleNamespace},
}
for _module, _names in _OLD_NAMES.items():
    _path = f"{__package__}.{_module}"
    vars(sys.modules.setdefault(_path, ModuleType(_path))).update(_names)


def restore(driver: Any, engine: object, framer: Framer, inputs: InputWatch) -> None:
    """Give a new canceller's parts the state that the old one kept in its `driver`."""
    assert isinstance(engine, PaperEngine)
    old, tape, buffer = driver.engine, driver.tape, framer.buffer
    engine._filter, engine._energies, engine._samples_to_tick = old._engine, old._energies, old._samples_to_tick
    for monitor, detector, (state, totals, _) in zip(engine.monitors, engine._detectors, old.monitors, strict=True):
        monitor.totals[:] = totals
        for name in set(monitor.state.dtype.names) & set(state.dtype.names):
            monitor.state[name] = state[name]
        levels = state[["noise", "echo", "residual", "since_near_s"]].item()
        detector._noise, detector._echo, detector._residual, detector._since_s = levels

    buffer.position, buffer.written = tape.position, tape.written
    buffer.far[:, : tape.written], buffer.mic[:, : tape.written] = (x[:, : tape.written] for x in (tape.far, tape.mic))
    framer._skip, framer._owed = driver._skip, driver._owed
    inputs.samples = vars(driver.inputs).pop("_samples")
    vars(inputs).update(vars(driver.inputs))
