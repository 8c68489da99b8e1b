"""Campaigns that run the tank down, their report, and what ``check`` says of fuel."""

import pytest
from support import bennu

from cbf_safety_filter import ConfigError
from cbf_safety_filter.report.charts import time_charts
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.preflight import assess

SETTINGS = {k: v for k, v in bennu.SETTINGS.items() if not k.startswith("site")} | {"period": 4}


def campaign(kind, delta_v=10.0):
    parameters = Parameters(**SETTINGS | bennu.ERRORS | {"delta_v": delta_v})
    return Campaign.build(parameters, 4, 0, ["hostile"], shape=bennu.shape(), kinds=[kind])


def test_flights_get_clear_with_the_reserve_and_crash_without():
    kept, dry = campaign("fuel"), campaign("no-reserve")
    assert not any(row.violation or row.uncertified_steps for row in map(kept.row, kept.seeds))
    assert any(dry.row(seed).outcome == "impact" for seed in dry.seeds)
    with pytest.raises(ConfigError, match="--delta-v"):
        campaign("fuel", -1.0)


def test_the_log_keeps_the_fuel_and_the_report_plots_it(tmp_path):
    campaign("fuel").replay(0).save(tmp_path / "log.npz")
    log = FlightLog.load(tmp_path / "log.npz")
    tank, reserve = time_charts(log, 5000)[0].curves
    assert (tank.y >= reserve.y).all() and reserve.y[0] > 0 == reserve.y[-1]
    assert log.time[-1] > 23 * 3600


def test_check_prices_a_hover_and_refuses_a_tank_that_cannot_leave():
    endless = assess(bennu.shape(), SETTINGS).fuel
    assert 0.3 < endless.hover / (86_400 * SETTINGS["gm"] / 290**2) < 1.1 and not endless.reserve
    assert "does not cover" in assess(bennu.shape(), SETTINGS | {"delta_v": 0.2}).problems[0]
