"""``FilterBatch``: many craft that share one model, behind one call."""

import copy
import dataclasses
import functools
import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError, StateError
from cbf_safety_filter.jit.threads import cores
from cbf_safety_filter.safety import site, wording
from cbf_safety_filter.safety.batch import storage
from cbf_safety_filter.safety.batch.inputs import ages_of, check_rows, joined, mask_of, rows_of
from cbf_safety_filter.safety.batch.result import BatchResult
from cbf_safety_filter.safety.batch.workers import Orders, Worker, step_all
from cbf_safety_filter.safety.data import LATE, MEASURED, Data, Outcome
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.firing import rig_of
from cbf_safety_filter.safety.inputs import LATEST, TIME_REMEDY, TORQUE_REMEDY, oldest_age
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.packing import blank
from cbf_safety_filter.safety.result import Mode

_MODES = np.array([*Mode], dtype=object)
_COPIED = {each.name for each in dataclasses.fields(BatchResult)} & set(Outcome.__annotations__)
_WORTH_A_THREAD = 128  # craft


class FilterBatch:
    """``count`` craft, each of which gets the very commands that a copy of ``safety`` would give.

    Call it from one thread. It steps the craft on up to ``threads`` of its own, by default one for
    each core, and lets other Python threads run meanwhile. The craft do not see each other.
    ``copy.copy`` gives an independent batch, and ``safety`` itself is never changed.

    Raises:
        ConfigError: if a number is wrong, or the filter is among other craft or changing settings.
    """

    def __init__(self, safety: SafetyFilter, count: int, threads: int | None = None) -> None:
        self._blank = as_new(safety).data
        for name, number in (("count", count), ("threads", 1 if threads is None else threads)):
            if isinstance(number, bool) or not isinstance(number, Integral) or number < 1:
                raise ConfigError(name, number, "give a whole number of at least 1")
        self._model, self._threads = safety.model, threads
        self._craft = storage.stored(safety.data).repeated(count)
        self._prepare()

    def __len__(self) -> int:
        return len(self._craft.fields)

    @property
    def config(self) -> FilterConfig:
        return self._model.config

    @property
    def nbytes(self) -> int:
        """The memory that the craft take, besides the model that they share."""
        return sum(part.nbytes for part in self._craft)

    @property
    def delta_v(self) -> Array | None:
        """Each craft's, as ``SafetyFilter.delta_v``."""
        return None if self.config.delta_v is None else self._field("tank", "left").copy()

    @property
    def reserve(self) -> Array | None:
        """Each craft's, as ``SafetyFilter.reserve``."""
        return None if self.config.delta_v is None else self._field("tank", "reserve").copy()

    @property
    def site_state(self) -> NDArray[np.str_]:
        """Each craft's, as ``SafetyFilter.site_state``."""
        return np.array(site.STATES)[self._field("site_state")]  # type: ignore[no-any-return]

    def step(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        nominals: ArrayLike,
        attitudes: ArrayLike | None = None,
        state_ages: ArrayLike = 0.0,
        times: ArrayLike | None = None,
        torques: ArrayLike | None = None,
    ) -> BatchResult:
        """``SafetyFilter.step`` for every craft. Each argument has a row for each.

        The last four may instead be one value for all.

        Raises:
            StateError: naming the first row that is wrong. No craft is stepped.
        """
        model, config, count = self._model, self.config, len(self)
        inputs = joined(count, positions, velocities, nominals, attitudes)
        ages, turning = ages_of(state_ages, count, config.max_jitter), np.full((count, 3), math.nan)
        if torques is not None:
            turning = rows_of("torques", torques, count, 3)
            check_rows("torques", turning, np.isfinite(turning), TORQUE_REMEDY)
        angles, slips = self._take_times(times)
        sources = np.where((ages > oldest_age(config)) | (slips != 0.0), LATE, MEASURED)
        on_times = np.empty((count, len(rig_of(model).bounds) if config.modulate else 0))
        outcomes, fires = blank(Outcome, count), config.modulate or torques is not None
        lags = ages + config.command_delay
        step_all(
            self._workers, Orders(inputs, lags, sources, angles, turning, outcomes, on_times), fires
        )
        fields: dict[str, Any] = {name: np.asarray(outcomes)[name].copy() for name in _COPIED}
        fields["mode"] = _MODES[fields["mode"]]
        faults = functools.partial(_faults, model, outcomes, ages, slips, fires)
        return BatchResult(**fields, on_times=on_times if config.modulate else None, _faults=faults)

    def reset(self, mask: ArrayLike | None = None) -> None:
        """Begin a new episode for the craft whose ``mask`` is true, or for all.

        Each is then as a new filter is, with a full tank, and with the site open if it was open
        when the batch was made.
        """
        rows = np.flatnonzero(mask_of(mask, len(self)))
        for part, new in zip(self._craft, self._new, strict=True):
            part[rows] = new  # type: ignore[index]

    def close_site(self, mask: ArrayLike | None = None) -> None:
        """``SafetyFilter.close_site`` for the craft whose ``mask`` is true, or for all."""
        worker, craft = self._workers[0], self._craft
        for row in np.flatnonzero(mask_of(mask, len(self))):
            own = worker.desk, craft.fields[row], storage.certificates(craft.held[row])
            storage.unpack(*own)
            site.close_site(worker.data)
            storage.pack(*own)

    def __getstate__(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("_model", "_threads", "_blank", "_craft")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._craft = self._craft.repeated(1)
        self._prepare()

    def _prepare(self) -> None:
        count = min(self._threads or min(cores(), len(self) // _WORTH_A_THREAD) or 1, len(self))
        self._workers = [Worker(self._model, self._blank, self._craft) for _ in range(count)]
        self._new = storage.stored(self._blank)

    def _field(self, *names: str) -> NDArray[Any]:
        return storage.flight_field(self._workers[0].desk, self._craft.fields, *names)

    def _take_times(self, times: ArrayLike | None) -> tuple[Array, Array]:
        """As ``inputs.take_time``: the moon's angles, and how far each craft is off the beat."""
        moon, config, count = self._model.moon, self.config, len(self)
        if moon is None:
            return np.zeros(count), np.zeros(count)
        if times is None:
            raise StateError("times", times, TIME_REMEDY)
        due = rows_of("times", times, count)
        check_rows("times", due, np.abs(due) < LATEST, TIME_REMEDY)
        (began, beat), flown = self._craft.times.T, self._field("clock") * config.period
        began[:] = due - flown
        slips = began - beat
        np.copyto(beat, began, where=~(np.abs(slips) <= config.period / 2))
        angles: Any = moon.angle_at(began + flown + config.command_delay, config.spin_rate)
        return angles, np.where(np.abs(slips) > config.period / 2, slips, 0.0)


def as_new(safety: SafetyFilter) -> SafetyFilter:
    """A filter of the same model that has not flown, with a full tank.

    It has the same site, open or not, as a craft of a batch that is climbing out still needs that.
    """
    if not isinstance(safety, SafetyFilter):
        raise ConfigError("safety", safety, "give a SafetyFilter")
    if safety.data.others.count:
        remedy = "its copies would not hear of other craft: step it with others=[] first"
        raise ConfigError("others", int(safety.data.others.count), remedy)
    if safety.data.pending is not None:
        remedy = "its change of settings is still under way: reset it, or make a new filter"
        raise ConfigError("safety", safety, remedy)
    new, old = copy.copy(safety), safety.data
    new.reset()
    new.data = Data(new.model)
    if old.landing:
        new.data.landing = old.landing
        new.open_site(old.landing.site)
        if old.flight.site_state != site.OPEN:
            new.close_site()
    return new


def _faults(model: Model, outcomes: Any, ages: Array, slips: Array, fired: bool) -> NDArray[Any]:
    faults, config = np.full(len(ages), "", dtype=object), model.config
    told = (outcomes["faults"] != 0) | ~outcomes["certified"] | (outcomes["torque_cut"] & fired)
    for row in np.flatnonzero(told):
        why = wording.off_the_beat(config, slips[row]) if slips[row] else ""
        why = wording.too_old(config, ages[row]) if ages[row] > oldest_age(config) else why
        fault = wording.of_step(model, outcomes[row], why)
        faults[row] = wording.of_firing(outcomes[row], fault) if fired else fault
    return faults
